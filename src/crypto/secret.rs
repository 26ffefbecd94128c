//! A home for one secret value, and the one way to act on a fact about it.

use std::fmt;
use std::hint::black_box;
use std::ops::{Deref, DerefMut};

use subtle::Choice;
use zeroize::Zeroize;

/// Wipes its value on drop and hides it from `Debug`.
///
/// The value is boxed so that moving it, or growing a vector of them, leaves no copy behind.
#[derive(Clone)]
pub(super) struct Secret<T: Zeroize>(Box<T>);

impl<T: Zeroize> Secret<T> {
    pub(super) fn new(value: T) -> Self {
        Self(Box::new(value))
    }
}

impl<T: Zeroize> Deref for Secret<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Zeroize> DerefMut for Secret<T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: Zeroize> Drop for Secret<T> {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl<T: Zeroize> fmt::Debug for Secret<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

/// Makes one bit about a secret public: that a key is well formed, or that a check passed.
///
/// This is the only branch on such a bit, and the only one that the constant-time check excuses.
#[inline(never)]
pub(super) fn publish(bit: impl Into<Choice>) -> bool {
    // A real branch, so that valgrind sees the result as free of the secret.
    if bit.into().unwrap_u8() == 1 {
        black_box(true)
    } else {
        false
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_secret_is_wiped_when_it_is_dropped() {
        struct Probe<'a>(&'a Cell<u8>);
        impl Zeroize for Probe<'_> {
            fn zeroize(&mut self) {
                self.0.set(0);
            }
        }
        let value = Cell::new(7);
        drop(Secret::new(Probe(&value)));
        assert_eq!(value.get(), 0);
    }
}
