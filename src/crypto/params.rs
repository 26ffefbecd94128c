//! SAKKE parameter set 1 (RFC 6509 appendix A), and the prime of ECCSI's curve.
//!
//! The curve is y² = x³ - 3x over the field of p elements. It has p + 1 = 4q points, which form
//! a cyclic group.

use crypto_bigint::modular::{ConstMontyForm, ConstMontyParams};
use crypto_bigint::{Odd, U256, U1024, const_monty_params};

/// A number below 2^1024.
pub(super) type Integer = U1024;

/// Octets in an [`Integer`], and so in a coordinate.
pub(super) const INTEGER_LEN: usize = 128;

/// Arithmetic modulo p where speed does not matter; the back ends do the rest.
pub(super) type ModP = ConstMontyForm<moduli::Field, { Integer::LIMBS }>;

/// Arithmetic modulo q.
pub(super) type ModQ = ConstMontyForm<moduli::Order, { Integer::LIMBS }>;

/// The field's prime, p.
pub(super) const PRIME: Integer = moduli::Field::PARAMS.modulus().get_copy();

/// The order of the generator, q.
pub(super) const ORDER: Integer = moduli::Order::PARAMS.modulus().get_copy();

/// The x coordinate of the generator P.
pub(super) const GENERATOR_X: Integer = Integer::from_be_hex(
    "53fc09ee332c29ad0a7990053ed9b52a2b1a2fd60aec69c698b2f204b6ff7cbf\
     b5edb6c0f6ce2308ab10db9030b09e1043d5f22cdb9dfa55718bd9e7406ce890\
     9760af765dd5bccb337c86548b72f2e1a702c3397a60de74a7c1514dba66910d\
     d5cfb4cc80728d87ee9163a5b63f73ec80ec46c4967e0979880dc8abeae63895",
);

/// The y coordinate of the generator P.
pub(super) const GENERATOR_Y: Integer = Integer::from_be_hex(
    "0a8249063f6009f1f9f1f0533634a135d3e82016029906963d778d821e141178\
     f5ea69f4654ec2b9e7f7f5e5f0de55f66b598ccf9a140b2e416cff0ca9e032b9\
     70dae117ad547c6ccad696b5b7652fe0ac6f1e80164aa989492d979fc5a4d5f2\
     13515ad7e9cb99a980bdad5ad5bb4636adb9b5706a67dcde75573fd71bef16d7",
);

/// g = <P, P>.
pub(super) const PAIRING_OF_GENERATOR: Integer = Integer::from_be_hex(
    "66fc2a432b6ea392148f15867d623068c6a87bd1fb94c41e27fabe658e015a87\
     371e94744c96feda449ae9563f8bc446cbfda85d5d00ef577072da8f541721be\
     ee0faed1828eab90b99dfb0138c7843355df0460b4a9fd74b4f1a32bcafa1ffa\
     d682c033a7942bcce3720f20b9b7b0403c8cae87b7a0042acde0fab36461ea46",
);

/// The square root s of -3 for which 6s is a square. It belongs to the Edwards form, not the RFC.
pub(super) const ROOT_OF_MINUS_3: Integer = Integer::from_be_hex(
    "6ec2065e3b96c6c3fa90e5a4a5b625f1cec40e7f736f516e33e23042d0b9f81d\
     ac1140b6ebe07da54dbb23de919eb5d4b9d589b0b2a0120a6f530c25466a22a8\
     d62e1d53e4958b3e07c2581f698b6f23435f3b69a1602e31991c277dd463a215\
     3c83f9b4d34a34f5c394033673619d3f4d5228f190710176ab0564f63cb03931",
);

/// A square root k of 6s.
pub(super) const ROOT_OF_6S: Integer = Integer::from_be_hex(
    "8c108284ecad95f76be5c8a8d8b08222084c5204e71657482725cdd6493e0d32\
     1e4d1f71e8b2fddf1cac9e277889223f9f22978747207482841ebf6ec1d414d0\
     bcb94d96eba2340a5682e44b4dcb21ab01ce27abe021a307c5ce73216dedbc1f\
     3d215d7cbeca210b9d2b1f271b165814504ef5d05d4902766e939464d3013e46",
);

/// A prime that the back ends can calculate with.
pub(in crate::crypto) trait Modulus {
    const PRIME: Integer;

    /// The inverse of a number below the prime, or zero for zero, in constant time.
    fn invert(value: &Integer) -> Integer;
}

/// SAKKE's p.
pub(in crate::crypto) struct SakkePrime;

impl Modulus for SakkePrime {
    const PRIME: Integer = PRIME;

    fn invert(value: &Integer) -> Integer {
        (value.invert_odd_mod(moduli::Field::PARAMS.modulus())).unwrap_or(Integer::ZERO)
    }
}

/// The prime of P-256's field.
pub(in crate::crypto) struct P256Prime;

impl P256Prime {
    pub(super) const VALUE: Odd<U256> = Odd::<U256>::from_be_hex(
        "ffffffff00000001000000000000000000000000ffffffffffffffffffffffff",
    );
}

impl Modulus for P256Prime {
    const PRIME: Integer = Self::VALUE.as_ref().resize();

    fn invert(value: &Integer) -> Integer {
        let value: U256 = value.resize();
        (value.invert_odd_mod(&Self::VALUE).unwrap_or(U256::ZERO)).resize()
    }
}

mod moduli {
    use super::{Integer, const_monty_params};

    const_monty_params!(
        Field,
        Integer,
        "997abb1f0a563fda65c61198dad0657a416c0ce19cb48261be9ae358b3e01a2e\
         f40aab27e2fc0f1b228730d531a59cb0e791b39ff7c88a19356d27f4a666a6d0\
         e26c6487326b4cd4512ac5cd65681ce1b6aff4a831852a82a7cf3c521c3c09aa\
         9f94d6af56971f1ffce3e82389857db080c5df10ac7ace87666d807afea85feb"
    );

    const_monty_params!(
        Order,
        Integer,
        "265eaec7c2958ff69971846636b4195e905b0338672d20986fa6b8d62cf8068b\
         bd02aac9f8bf03c6c8a1cc354c69672c39e46ce7fdf222864d5b49fd2999a9b4\
         389b1921cc9ad335144ab173595a07386dabfd2a0c614aa0a9f3cf14870f026a\
         a7e535abd5a5c7c7ff38fa08e2615f6c203177c42b1eb3a1d99b601ebfaa17fb"
    );
}
