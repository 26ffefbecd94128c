//! What all subcommands have in common.

use crate::support::Sandbox;

#[test]
fn help_states_the_exit_statuses() {
    Sandbox::new().run("--help").success().prints("Exit status");
}

#[test]
fn wrong_usage_exits_2() {
    Sandbox::new()
        .run("frobnicate")
        .failure(2)
        .says("frobnicate");
}
