//! Finding messages, and saying what is wrong with them.

mod find;
