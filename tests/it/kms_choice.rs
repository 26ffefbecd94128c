//! Which KMS and which of its certificates the commands take.

use crate::support::Sandbox;

const GMS: &str = "--gms sip:gms@mcx.example.org";

/// A group of Alice alone, and for each lab KMS a folder of its name with her keys and the GMS's.
fn with_labs(labs: &[(&str, &str)]) -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, flags) in labs {
        let users = "sip:gms@mcx.example.org sip:alice@mcx.example.org";
        let init = format!("kms init {name}-lab {flags}");
        let provision = format!("kms provision {name}-lab {users} --at 2026-09-21 --out {name}");
        sandbox.run(&init).success();
        sandbox.run(&provision).success();
    }
    let group = "<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='sip:g@x'>\
                 <list><entry uri='sip:alice@mcx.example.org'/></list></list-service></group>";
    sandbox.write("g.xml", group);
    sandbox
}

#[test]
fn a_partner_that_lists_our_domain_gets_no_user_and_signs_nothing() {
    let sandbox = with_labs(&[
        ("own", "--kms-uri kms.own"),
        ("partner", "--kms-uri kms.partner --domain example.org"),
    ]);
    let keys = "--keys own --keys partner/kms.partner.xml";
    let doubt = "kms.partner lists example.org, which overlaps our own mcx.example.org";
    sandbox.run(&format!("keys {keys}")).success().says(doubt);
    let issue = format!("issue g.xml {GMS} --at 2026-09-21");
    let genuine = sandbox.run(&format!("{issue} {keys} --out genuine"));
    genuine.success().says(doubt);
    let decoded = sandbox.run(&format!("decode genuine {keys}"));
    decoded
        .success()
        .prints("alice@mcx.example.org, KMS kms.own");

    let theirs =
        "--keys partner --keys own/kms.own.xml --kms-for sip:alice@mcx.example.org=kms.own";
    let forged = format!("{issue} {theirs} --out forged");
    sandbox.run(&forged).success();
    for own in [
        "own/alice@mcx.example.org.1542.xml",
        "own/gms@mcx.example.org.1542.xml",
    ] {
        let keys = format!("--keys {own} --keys own/kms.own.xml --keys partner/kms.partner.xml");
        for gms in ["", GMS] {
            let decoded = sandbox.run(&format!("decode forged {keys} {gms}"));
            decoded.failure(1).prints("wrong-kms");
        }
    }
}

#[test]
fn a_cache_of_several_certificates_issues_and_decodes_on_each_side_of_a_change() {
    let sandbox = with_labs(&["old", "now", "next"].map(|name| (name, "--kms-uri kms")));
    let certificate = |name: &str, more: &str| {
        let more = format!("<CertUri>{name}</CertUri>{more}<UserIdFormat>");
        let path = format!("{name}/kms.xml");
        sandbox.write(&path, sandbox.read(&path).replace("<UserIdFormat>", &more));
    };
    let issue = |keys, day| {
        sandbox.run(&format!(
            "issue g.xml {GMS} {keys} --at 2026-09-{day} --out {day}"
        ))
    };
    issue("--keys old", 20).success();
    let other = sandbox.read("old/kms.xml").replace(">kms<", ">kms.other<");
    sandbox.write("other.xml", other.replace(">1</Param", ">2</Param"));
    certificate("old", "<Revoked>true</Revoked>");
    certificate("now", "<ValidTo>2026-09-22</ValidTo>");
    certificate("next", "<ValidFrom>2026-09-23</ValidFrom>");

    let keys = "--keys old/kms.xml --keys now --keys next --keys other.xml";
    for (day, own, unused) in [(22, "now", "next"), (23, "next", "now")] {
        issue(keys, day)
            .success()
            .says("other.xml: passed over a certificate of kms.other")
            .says("passed over old: the certificate of kms is revoked")
            .says(&format!("passed over {unused}: "));
        for keys in [keys, &format!("--keys {own}")] {
            let decoded = sandbox.run(&format!("decode {day} {keys} {GMS}"));
            decoded.success().prints("opened with the responder's keys");
        }
    }
    let revoked = sandbox.run(&format!("decode 20 {keys}"));
    revoked.failure(1).prints("keys-not-valid");
    let listed = sandbox.run(&format!("keys {keys}"));
    listed
        .success()
        .prints("3 certificates and 4 key sets: 7 valid");

    // Key sets are of no use without their certificate.
    sandbox.write(
        "now/kms.xml",
        sandbox
            .read("now/kms.xml")
            .replace(">1</Param", ">2</Param"),
    );
    sandbox.write("other.xml", other);
    let unreadable = sandbox.run("keys now other.xml");
    unreadable.failure(1).says("<ParameterSet>");
}
