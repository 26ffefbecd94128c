//! `gktp bench`. The figures themselves are not judged.

use gktp::crypto::Backend;

use crate::support::Sandbox;

#[test]
fn json_has_every_operation_and_a_rekey_that_follows_from_the_rate() {
    let run =
        Sandbox::new().run("bench --json --seconds 0 --threads 2 --members 500 --backend portable");
    let report = &run.success().json_lines()[0];
    assert_eq!(report["active_backend"], Backend::active().name());
    let results = report["results"].as_array().unwrap();
    let operations: Vec<_> = results
        .iter()
        .map(|result| result["operation"].as_str().unwrap())
        .collect();
    assert_eq!(
        operations.join(" "),
        "issue seal seal-single open encapsulate decapsulate decapsulate-cold sign verify"
    );
    assert!(
        results
            .iter()
            .all(|result| result["backend"] == "portable" && result["threads"] == 2)
    );
    let members = report["rekey"][0]["seconds"].as_f64().unwrap()
        * results[0]["per_second"].as_f64().unwrap();
    assert_eq!(members.round(), 500.0);
}

#[test]
fn the_table_can_show_the_reference() {
    let run = Sandbox::new().run("bench --seconds 0 --threads 1 --backend reference");
    run.success()
        .prints("reference")
        .prints("SAKKE encapsulate");
}

#[test]
fn wrong_arguments_are_refused() {
    let sandbox = Sandbox::new();
    sandbox
        .run("bench --backend gpu")
        .failure(2)
        .says("no back end \"gpu\"");
    sandbox
        .run("bench --threads 0")
        .failure(2)
        .says("--threads");
    sandbox
        .run("bench --seconds NaN")
        .failure(2)
        .says("from 0 to 3600");
}
