//! The `gktp` command.

fn main() {}
