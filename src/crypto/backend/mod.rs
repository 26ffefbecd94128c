//! The fields of SAKKE and of P-256, once for each kind of CPU.
//!
//! The curve, the torus and the pairing are written once, over the [`Field`] trait. A back end
//! supplies a vector of 64-bit lanes and a Montgomery multiplication on it; [`element`] makes a
//! field of those.
//!
//! | Back end | Lanes | Bits in a limb | Limbs for SAKKE, and for P-256 |
//! |---|---|---|---|
//! | [`portable`] | 1 | 61 | 17, 5 |
//! | `avx2` | 4 | 29 | 36, 10 |
//! | `ifma` | 8 | 52 | 20, 6 |
//!
//! Executing a vector back end on a CPU without its instructions would be undefined behaviour.
//! Their types are private to this module and leave it only through [`Backend::with_field`], which
//! checks the CPU first.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(test)]
pub(super) mod bounds;
mod element;
mod field;
#[cfg(any(test, target_arch = "x86_64"))]
mod ifma;
mod kernel;
#[cfg(any(test, target_arch = "x86_64"))]
mod limb;
mod portable;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::fmt;
use std::str::FromStr;
use std::sync::LazyLock;

pub(super) use field::{Field, Lanes, MAX_LANES, Mask, SLICED_ENTRIES};
#[cfg(test)]
use ifma::model::ModelledIfma;
use portable::Portable;

/// An implementation of the field arithmetic. All give the same results.
///
/// The fastest one that the CPU can run is used, unless the environment variable `GKTP_BACKEND`
/// names another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// Plain 64-bit arithmetic, for every CPU: `portable`.
    Portable,
    /// Four lanes, for x86-64 with AVX2: `avx2`.
    Avx2,
    /// Eight lanes, for x86-64 with AVX-512 IFMA: `ifma`.
    Ifma,
}

impl Backend {
    /// Slowest first.
    pub(super) const ALL: [Self; 3] = [Self::Portable, Self::Avx2, Self::Ifma];

    /// The back ends that this CPU can run, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        Self::ALL
            .into_iter()
            .filter(|backend| backend.is_available())
    }

    /// The back end in use. A `GKTP_BACKEND` that [`Self::requested`] refuses is ignored.
    pub fn active() -> Self {
        static ACTIVE: LazyLock<Backend> = LazyLock::new(|| {
            let requested = Backend::requested().ok().flatten();
            requested
                .or(Backend::available().last())
                .unwrap_or(Backend::Portable)
        });
        *ACTIVE
    }

    /// The back end that `GKTP_BACKEND` names, if it is set and not empty.
    pub fn requested() -> Result<Option<Self>, BackendError> {
        let name = std::env::var_os("GKTP_BACKEND").filter(|name| !name.is_empty());
        name.map(|name| name.to_string_lossy().parse()).transpose()
    }

    /// The name that `GKTP_BACKEND` takes.
    pub fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            Self::Avx2 => "avx2",
            Self::Ifma => "ifma",
        }
    }

    fn is_available(self) -> bool {
        match self {
            Self::Portable => true,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => is_x86_feature_detected!("avx2"),
            #[cfg(target_arch = "x86_64")]
            Self::Ifma => {
                is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512ifma")
            }
            #[cfg(not(target_arch = "x86_64"))]
            Self::Avx2 | Self::Ifma => false,
        }
    }

    /// Runs `task` on this back end's field, or on the portable one if the CPU cannot.
    pub(super) fn with_field<T: WithField>(self, task: T) -> T::Output {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 if self.is_available() => task.run::<avx2::Avx2>(),
            #[cfg(target_arch = "x86_64")]
            Self::Ifma if self.is_available() => task.run::<ifma::Ifma>(),
            _ => task.run::<Portable>(),
        }
    }
}

/// A closure that is generic in the field.
pub(super) trait WithField {
    type Output;

    fn run<F: Field>(self) -> Self::Output;
}

impl FromStr for Backend {
    type Err = BackendError;

    /// Accepts the name of a back end that this CPU can run.
    fn from_str(name: &str) -> Result<Self, BackendError> {
        let is_named = |backend: &Self| backend.name().eq_ignore_ascii_case(name.trim());
        match Self::ALL.into_iter().find(is_named) {
            Some(backend) if backend.is_available() => Ok(backend),
            Some(backend) => Err(BackendError::Unavailable(backend)),
            None => Err(BackendError::Unknown(name.to_owned())),
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Why a name gives no [`Backend`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BackendError {
    /// No back end has this name.
    #[error("there is no back end {0:?}; the names are portable, avx2 and ifma")]
    Unknown(String),
    /// The CPU lacks the instructions.
    #[error("this CPU lacks the instructions for the {0} back end")]
    Unavailable(Backend),
}
