//! The subcommands, one file each.

mod adopt;
mod bench;
mod completions;
mod decode;
mod decrypt;
mod delete;
mod demo;
mod encode;
mod groups;
mod history;
mod issue;
mod keys;
mod kms;
mod man;
mod members;
mod remove;
mod revoke;
mod rotate;
#[cfg(feature = "server")]
mod serve;
mod store;
mod teardown;

use crate::error::Result;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// See it work: make a lab KMS and three groups, issue their keys, and open one document
    Demo(demo::Args),
    /// Seal each group's keys to its members, and write their GKTP documents
    Issue(Box<issue::Args>),
    /// Find MIKEY messages in captures, logs and documents, open them, and say what is wrong
    Decode(Box<decode::Args>),
    /// Decrypt the calls in a capture, to audio and for Wireshark, and say why one fails
    Decrypt(decrypt::Args),
    /// Turn the JSON of `decode` back into messages, edited and signed anew if you like
    Encode(encode::Args),
    /// Fetch keys from a KMS, or run one for the lab
    Kms(kms::Args),
    /// List and check the certificates and key sets in KMS responses
    Keys(keys::Args),
    /// Announce the next key of a stored group, or of all
    Rotate(rotate::Args),
    /// Revoke a key; if it is the current one, a new key takes over at once
    Revoke(revoke::Args),
    /// Remove members from a stored group by name, and replace the keys that they hold
    Remove(remove::Args),
    /// Take in the keys of a temporary group that a partner's GMS owns
    Adopt(adopt::Args),
    /// End a temporary group, and erase its keys
    Teardown(teardown::Args),
    /// Delete a group from a store, and erase its keys
    Delete(delete::Args),
    /// List the groups in a store, and how their keys stand
    Groups(groups::Args),
    /// List the members of a stored group
    Members(members::Args),
    /// List the changes to a store
    History(history::Args),
    /// Look after a store: policy, GMS, renewal, check and backup
    Store(store::Args),
    /// Serve groups' keys and members' documents to a GMS over HTTP
    #[cfg(feature = "server")]
    Serve(Box<serve::Args>),
    /// Measure the rate and latency of each operation here, and the time for a rekey
    Bench(bench::Args),
    /// Print the script that completes commands and flags in a shell
    Completions(completions::Args),
    /// Print the manual page, or write one for each command
    Man(man::Args),
}

impl Command {
    /// `definition` gives the whole command line, which two of the subcommands describe.
    pub(crate) fn run(self, definition: fn() -> clap::Command) -> Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Issue(args) => issue::run(*args),
            Self::Kms(args) => kms::run(args),
            Self::Keys(args) => keys::run(args),
            Self::Rotate(args) => rotate::run(args),
            Self::Revoke(args) => revoke::run(args),
            Self::Remove(args) => remove::run(args),
            Self::Adopt(args) => adopt::run(args),
            Self::Teardown(args) => teardown::run(args),
            Self::Delete(args) => delete::run(args),
            Self::Groups(args) => groups::run(args),
            Self::Members(args) => members::run(args),
            Self::History(args) => history::run(args),
            Self::Store(args) => store::run(args),
            #[cfg(feature = "server")]
            Self::Serve(args) => serve::run(*args),
            Self::Decode(args) => decode::run(*args),
            Self::Decrypt(args) => decrypt::run(args),
            Self::Encode(args) => encode::run(args),
            Self::Bench(args) => bench::run(args),
            Self::Completions(args) => completions::run(args, definition()),
            Self::Man(args) => man::run(args, definition()),
        }
    }
}
