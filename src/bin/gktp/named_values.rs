//! Flags that take one of the library's names.

use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use gktp::payload::UnknownName;

/// Reads one of `names`, and has the help and the shell completions list them.
pub(crate) fn one_of<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = UnknownName> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}
