//! Secrets marked as undefined memory, which valgrind reports wherever they steer a branch or form
//! an address (Langley's ctgrind). Valgrind cannot run AVX-512, so this covers the other back ends.

use std::convert::Infallible;
use std::hint::black_box;
use std::path::Path;
use std::process::Command;

use gktp::crypto::Backend;
use gktp::crypto::eccsi::{Ksak, Ssk};
use gktp::crypto::sakke::{Masking, MasterSecret, Rsk, Ssv, decapsulate_batch};
use rand::{Rng, TryCryptoRng, TryRng};

use crate::fixture::{Keys, leak};

const SUBJECTS: [&str; 5] = ["encapsulate", "decapsulate", "sign", "extract", "control"];

/// What valgrind exits with if it has reported something.
const REPORTED: i32 = 99;

pub(crate) fn check(this: &Path) -> bool {
    let suppressions = concat!(
        "--suppressions=",
        env!("CARGO_MANIFEST_DIR"),
        "/benches/secrets/publish.supp"
    );
    let mut passed = true;
    for backend in Backend::available().filter(|&backend| backend != Backend::Ifma) {
        for subject in SUBJECTS {
            let mut valgrind = Command::new("valgrind");
            valgrind.args([
                "--quiet",
                &format!("--error-exitcode={REPORTED}"),
                suppressions,
            ]);
            valgrind
                .arg(this)
                .args(["tainted", subject])
                .env("GKTP_BACKEND", backend.name());
            let output = valgrind.output().expect("valgrind is installed");
            let verdict = match (output.status.code(), subject) {
                (Some(REPORTED), "control") => "caught",
                (Some(0), name) if name != "control" => "clean",
                _ => {
                    passed = false;
                    eprintln!("{}", String::from_utf8_lossy(&output.stderr));
                    "FAILED"
                }
            };
            println!("taint   {backend:<9} {subject:<12} {verdict}");
        }
    }
    passed
}

/// Runs under valgrind. Each subject goes alone and in a batch, so as to reach every kind of table.
pub(crate) fn subject(name: &str) -> bool {
    let keys = Keys::generate(&mut rand::rng());
    let maskings = [Masking::StrippedZeros, Masking::Standard];
    match name {
        "encapsulate" => {
            let ssv = Ssv::generate(&mut TaintedRng);
            for (count, masking) in [1, 7, 200].into_iter().zip(maskings.into_iter().cycle()) {
                black_box(
                    keys.z
                        .encapsulate_batch(&vec![(&keys.id, &ssv); count], masking),
                );
            }
        }
        "decapsulate" => {
            let mut rsk = keys.rsk.expose();
            // The first octet is the 04 of every point.
            mark_undefined(&mut rsk[1..]);
            let receiver = keys.receiver(&Rsk::from_bytes(&*rsk).unwrap());
            receiver.validate().unwrap();
            for count in [1, 2, 5, 1, 100, 1] {
                let opened = decapsulate_batch(&vec![(&receiver, &keys.data); count], &maskings);
                assert!(opened.iter().all(Result::is_ok));
            }
        }
        "sign" => {
            let signer = keys.signer(&Ssk::from_bytes(&tainted(*keys.ssk.expose())).unwrap());
            for count in [1, 200] {
                black_box(signer.sign_batch(&vec![&b"message"[..]; count], &mut TaintedRng));
            }
        }
        "extract" => {
            let master = MasterSecret::from_bytes(&tainted(*keys.master.expose())).unwrap();
            for count in [1, 200] {
                black_box(master.extract_batch(&vec![keys.id.clone(); count]));
            }
            let ksak = Ksak::from_bytes(&tainted(*keys.ksak.expose())).unwrap();
            black_box(ksak.issue(&keys.id, &mut TaintedRng));
        }
        _ => leak(Ssv::generate(&mut TaintedRng).expose()),
    }
    true
}

fn tainted<const N: usize>(mut octets: [u8; N]) -> [u8; N] {
    mark_undefined(&mut octets);
    octets
}

/// `VALGRIND_MAKE_MEM_UNDEFINED`. Elsewhere than x86-64 it does nothing, and the control fails.
fn mark_undefined(octets: &mut [u8]) {
    let request = [
        0x4d43_0001,
        octets.as_mut_ptr().expose_provenance(),
        octets.len(),
        0,
        0,
        0,
    ];
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the rotations add up to none; valgrind knows the sequence, and writes only rdx.
    unsafe {
        std::arch::asm!(
            "rol rdi, 3", "rol rdi, 13", "rol rdi, 61", "rol rdi, 51", "xchg rbx, rbx",
            in("rax") request.as_ptr(),
            inout("rdx") 0usize => _,
        );
    }
    black_box(request);
}

/// A random source whose output is secret.
struct TaintedRng;

impl TryRng for TaintedRng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(u32::from_le_bytes(tainted(rand::random())))
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(u64::from_le_bytes(tainted(rand::random())))
    }

    fn try_fill_bytes(&mut self, output: &mut [u8]) -> Result<(), Infallible> {
        rand::rng().fill_bytes(output);
        mark_undefined(output);
        Ok(())
    }
}

impl TryCryptoRng for TaintedRng {}
