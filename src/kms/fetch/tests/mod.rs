//! The client against a KMS that misbehaves.

mod mock;

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::{SignedDuration, Timestamp};

use self::mock::{Asked, GMS, Mock, TOKEN, desk, http, lab, link_keys, uri};
use super::{Access, Client, FetchError};
use crate::kms::desk::Desk;
use crate::kms::request::Request;
use crate::kms::{KeyRing, LinkKeys, Validity, Wrapping};

/// The text from the first `start` to the end of the `end` after it.
fn part<'a>(xml: &'a str, start: &str, end: &str) -> &'a str {
    let rest = &xml[xml.find(start).unwrap()..];
    &rest[..rest.find(end).unwrap() + end.len()]
}

/// What a KMS with `keys` would send, had it written the message of `xml`.
fn signed_again(xml: &str, keys: &LinkKeys) -> String {
    let tags = (part(xml, "<SignedKmsResponse", ">"), "</SignedKmsResponse>");
    let message = part(xml, "<KmsResponse", "</KmsResponse>");
    keys.integrity[0].sign(tags, message, &uri(GMS)).to_string()
}

#[test]
fn each_faulty_reply_has_its_error_and_changes_nothing() {
    let (none, desk) = (LinkKeys::default(), desk(&LinkKeys::default()));
    let mock = Mock::new(&desk);
    let elsewhere = Mock::new(&desk);
    let edit = |old: &'static str, new: &'static str, count| {
        Box::new(move |xml: &str| http((200, xml.replacen(old, new, count))))
            as Box<dyn Fn(&str) -> String + Send + Sync>
    };
    let fixed = |reply: String| {
        Box::new(move |_: &str| reply.clone()) as Box<dyn Fn(&str) -> String + Send + Sync>
    };
    let refusal = format!(
        "<KmsResponse><KmsError><ErrorCode>7</ErrorCode><ErrorMsg>{TOKEN} is old</ErrorMsg></KmsError></KmsResponse>"
    );
    let stranger = desk
        .kms
        .key_ring(&[uri("sip:eve@x")], Timestamp::now(), &mut rand::rng());
    let strangers = desk.kms.key_response(
        stranger.unwrap().key_sets().next().unwrap(),
        Timestamp::now(),
        None,
    );
    let impostor = Desk {
        kms: lab("kms.x"),
        ..desk.clone()
    };
    let now = Asked {
        path: Request::KeyProv(None, None).to_string(),
        ..Asked::default()
    };
    let faults = [
        (
            "init",
            fixed(http((401, format!("{{\"error\":\n\"{TOKEN}\"}}")))),
            "401 Unauthorized: {\"error\": \"[secret]\"}",
        ),
        (
            "init",
            fixed(http((200, &refusal))),
            "with error 7: [secret] is old",
        ),
        ("now", fixed(http((500, &refusal))), "with error 7"),
        ("cache", fixed(http((503, ""))), "failed with HTTP 503"),
        ("cache", fixed(http((404, ""))), "refused with HTTP 404"),
        ("next", fixed(http((200, " \n"))), "the reply is empty"),
        (
            "now",
            fixed(http((200, "<html>Log in</html>"))),
            "not a KMS response",
        ),
        (
            "now",
            fixed(format!(
                "HTTP/1.1 307 \r\nLocation: {}/a\r\n\r\n",
                elsewhere.url
            )),
            "/a is not followed",
        ),
        (
            "now",
            fixed("HTTP/1.1 200 \r\nContent-Length: 16777217\r\n\r\n".into()),
            "limit of 16 MiB",
        ),
        (
            "cache",
            fixed(format!("HTTP/1.1 200 \r\n\r\n{}", " ".repeat(17 << 20))),
            "limit of 16 MiB",
        ),
        (
            "now",
            fixed("HTTP/1.1 200 \r\nContent-Length: 9\r\n\r\n<".into()),
            "end of file",
        ),
        (
            "init",
            edit(GMS, "sip:eve@x", 1),
            "for another user, sip:eve@x",
        ),
        (
            "now",
            fixed(http((200, strangers.replacen("sip:eve@x", GMS, 1)))),
            "key set is for another user",
        ),
        (
            "now",
            edit("kms.x", "kms.y", 1),
            "reply is from another KMS, kms.y",
        ),
        (
            "init",
            edit("      <KmsUri>kms.x", "<KmsUri>kms.y", 1),
            "certificate is of another KMS",
        ),
        (
            "next",
            edit("      <KmsUri>kms.x", "<KmsUri>kms.y", 1),
            "key set is from another KMS",
        ),
        (
            "now",
            fixed(http(now.answer(&impostor))),
            "key set of sip:gms@x",
        ),
        (
            "cache",
            Box::new(|xml| http((200, xml.repeat(2)))),
            "not one KmsResponse",
        ),
    ];
    let faults = faults.map(|(kind, reply, cause)| (kind, Arc::new(reply), cause));
    for is_in_use in [false, true] {
        if is_in_use {
            mock.mend(&desk);
            mock.fetch(&none).unwrap();
        }
        for (kind, reply, cause) in faults.clone() {
            mock.spoil(&desk, kind, move |_, xml| reply(&xml));
            mock.assert_fails(&none, cause);
        }
    }
    assert!(elsewhere.take_asked().is_empty());

    mock.mend(&impostor);
    mock.assert_fails(&none, "different public keys");
    mock.mend(&Desk {
        kms: lab("kms.z"),
        ..desk.clone()
    });
    mock.assert_fails(&none, "from another KMS, kms.z");
    mock.spoil(&desk, "init", |_, _| String::new());
    let late = mock.client(&none).with_timeout(Duration::from_millis(50));
    assert!(
        late.fetch(&mock.folder)
            .unwrap_err()
            .to_string()
            .contains("timed out")
    );
}

#[test]
fn a_token_is_hidden_even_where_it_is_escaped() {
    let echo = r#"{"token":"abcdefgh\/12345678"}"#;
    let hidden = super::http::redact(echo, &["abcdefgh/12345678"]);
    assert_eq!(hidden, r#"{"token":"[secret]\/[secret]"}"#);
}

#[test]
fn a_refused_next_period_and_an_empty_cache_are_no_failures() {
    let (keys, desk) = (link_keys(1), desk(&link_keys(1)));
    let mock = Mock::new(&desk);
    let error = "<KmsResponse><KmsError><ErrorMsg>too early</ErrorMsg></KmsError></KmsResponse>";
    for (reply, cause) in [((403, "no"), "HTTP 403"), ((200, error), "too early")] {
        mock.spoil(&desk, "next", move |_, _| http(reply));
        let fetched = mock.fetch(&keys).unwrap();
        assert_eq!((fetched.key_sets().len(), fetched.external().len()), (1, 1));
        assert!(fetched.warnings()[0].contains(cause), "{fetched:?}");
    }
    mock.spoil(&desk, "cache", |_, xml| {
        let all = part(&xml, "<KmsCertCache", "</KmsCertCache>");
        http((
            200,
            signed_again(&xml.replace(all, "<KmsCertCache/>"), &link_keys(1)),
        ))
    });
    let fetched = mock.fetch(&keys).unwrap();
    assert_eq!((fetched.key_sets().len(), fetched.external().len()), (2, 0));
    assert!(
        mock.ring(&keys).certificate(&uri("kms.y")).is_ok(),
        "absence deletes nothing"
    );
    assert_eq!(mock.files().len(), 4, "a fetch replaces what it repeats");
}

#[test]
fn a_revocation_or_a_further_key_set_is_kept_though_the_fetch_fails() {
    let (none, mut desk) = (LinkKeys::default(), desk(&LinkKeys::default()));
    let mock = Mock::new(&desk);
    let one = mock.client(&none).with_periods(1.try_into().unwrap());
    one.fetch(&mock.folder).unwrap();
    mock.spoil(&desk, "cache", |_, _| http((500, "")));
    let before = mock.files();
    assert!(matches!(
        mock.fetch(&none),
        Err(FetchError::Unavailable { .. })
    ));
    assert_eq!(mock.ring(&none).key_sets().count(), 2);
    assert!(before.iter().all(|(name, xml)| mock.files()[name] == *xml));

    let sound = desk.clone();
    desk.external[0] =
        (desk.external[0].clone()).with_validity(Validity::default().with_revoked(true));
    mock.spoil(&desk, "now", |_, _| http((500, "")));
    mock.fetch(&none).unwrap_err();
    mock.mend(&sound);
    mock.fetch(&none).unwrap();
    assert!(
        mock.ring(&none)
            .certificate(&uri("kms.y"))
            .unwrap()
            .validity()
            .is_revoked()
    );

    let revoked = "<Revoked>1</Revoked><KeyPeriodNo>";
    mock.spoil(&sound, "now", move |_, xml| {
        http((200, xml.replace("<KeyPeriodNo>", revoked)))
    });
    assert!(matches!(mock.fetch(&none), Err(FetchError::NoKeys(_))));
    assert_eq!(
        mock.ring(&none)
            .keys_last_until(&uri(GMS), Timestamp::now()),
        None
    );
}

#[test]
fn with_an_integrity_key_only_a_fresh_signed_answer_to_that_request_counts() {
    let (keys, desk) = (link_keys(1), desk(&link_keys(1)));
    let mock = Mock::new(&desk);
    let bare = |asked: &Asked| Asked {
        path: asked.path.clone(),
        ..Asked::default()
    };
    let unsigned = |xml: &str| xml.replace(part(xml, "<Signature ", "</Signature>"), "");
    mock.spoil(&desk, "cache", move |_, xml| http((200, unsigned(&xml))));
    mock.assert_fails(&keys, "XML signature is missing");
    mock.spoil(&desk, "cache", |_, xml| {
        http((200, xml.replace("kms.y", "kms.z")))
    });
    mock.assert_fails(&keys, "changed after it was signed");
    mock.spoil(&desk, "now", |_, xml| {
        http((200, signed_again(&xml, &link_keys(5))))
    });
    mock.assert_fails(&keys, "names the key 00000006, and none");
    let own = desk.clone();
    mock.spoil(&desk, "cache", move |asked, _| {
        http(bare(asked).answer_at(&own, Timestamp::now() - SignedDuration::from_mins(6)))
    });
    mock.assert_fails(&keys, "it is a replay");
    let (own, path) = (desk.clone(), Request::Init.to_string());
    mock.spoil(&desk, "cache", move |_, _| {
        http(
            Asked {
                path: path.clone(),
                ..Asked::default()
            }
            .answer(&own),
        )
    });
    mock.assert_fails(&keys, "that of another request");

    // A transport key demands no signature, but one that it made must hold.
    let transport = LinkKeys::default().with_transport_keys(keys.transport);
    let desk = Desk {
        keys: transport.clone(),
        ..desk
    };
    mock.spoil(&desk, "cache", |_, xml| {
        http((200, xml.replace("kms.y", "kms.z")))
    });
    mock.assert_fails(&transport, "changed after it was signed");
    mock.spoil(&desk, "cache", move |_, xml| http((200, unsigned(&xml))));
    mock.fetch(&transport).unwrap();
}

#[test]
fn new_keys_for_the_link_are_kept_and_followed() {
    let (old, new, replaced) = (link_keys(1), link_keys(3), link_keys(7));
    let before = desk(&old);
    let after = Desk {
        keys: new.clone(),
        ..before.clone()
    };
    let mock = Mock::new(&before);
    let element = |name, key: &[u8], id: u32| {
        let wrapped = old.transport[0].wrap(Wrapping::Derived, &uri(GMS), key);
        let [value, id] = [&wrapped[..], &id.to_be_bytes()].map(|it| BASE64_STANDARD.encode(it));
        format!(
            "<{name}><EncryptedKey><CipherValue>{value}</CipherValue><CarriedKeyName>{id}</CarriedKeyName></EncryptedKey></{name}>"
        )
    };
    let news = element("NewTransportKey", &[3; 32], 3) + &element("NewIntegrityKey", &[4; 16], 4);
    // The KMS goes over to them at once, and then fails.
    mock.spoil(&before, "init", move |_, xml| {
        let xml = xml.replace("</KmsInit>", &format!("{news}</KmsInit>"));
        http((200, signed_again(&xml, &link_keys(1))))
    });
    assert!(
        mock.fetch(&old)
            .unwrap_err()
            .to_string()
            .contains("error 403")
    );

    mock.take_asked();
    mock.mend(&after);
    assert_eq!(mock.fetch(&old).unwrap().key_sets().len(), 2);
    let asked = mock.take_asked();
    let ids = "<TrK-ID>AAAAAw==</TrK-ID>\n  <Signature-ID>AAAABA==<";
    assert!(asked.iter().all(|it| it.body.contains(ids)));
    assert_eq!(mock.ring(&old).key_sets().count(), 2);
    assert!(KeyRing::load_with(&[&mock.folder], &replaced).is_err());

    // Keys that the operator brings by hand win over those, once the KMS wants them.
    mock.mend(&Desk {
        keys: replaced.clone(),
        ..before
    });
    let both = replaced
        .with_transport_keys(old.transport)
        .with_integrity_keys(old.integrity);
    mock.fetch(&both).unwrap();
}

#[test]
fn a_token_comes_by_client_credentials_and_is_not_sent_past_its_end() {
    let desk = desk(&LinkKeys::default());
    let (kms, provider) = (Mock::new(&desk), Mock::new(&desk));
    let secret = provider.folder.path().join("secret");
    fs::write(&secret, "\u{feff}p@ss word\r\n").unwrap();
    let fetch = |endpoint: String, granted: (u16, String)| {
        *provider.behaviour.lock().unwrap() = Box::new(move |asked| match &*asked.path {
            "/realm/.well-known/openid-configuration" => {
                http((200, format!(r#"{{"token_endpoint":"{endpoint}"}}"#)))
            }
            _ => http(granted.clone()),
        });
        let issuer = format!("{}/realm/", provider.url).parse().unwrap();
        let access = Access::client_credentials(issuer, "gms:1", &secret, Access::MCPTT_SCOPE);
        Client::new(kms.url.parse().unwrap(), uri(GMS), access).fetch(&kms.folder)
    };
    let own = format!("{}/token", provider.url);
    for (life, tokens) in [("300", 1), ("\"30\"", 5)] {
        let granted = format!(r#"{{"access_token":"{TOKEN}","expires_in":{life}}}"#);
        fetch(own.clone(), (200, granted)).unwrap();
        let asked = provider.take_asked();
        assert_eq!(asked.len(), 2 * tokens);
        let basic = format!("Basic {}", BASE64_STANDARD.encode("gms%3A1:p%40ss%20word"));
        assert_eq!(asked[1].header("Authorization"), Some(&*basic));
        let form = "grant_type=client_credentials&scope=3gpp%3Amc%3Aptt_key_management_service";
        assert_eq!(asked[1].body, form);
        let bearer = format!("Bearer {TOKEN}");
        assert!(
            kms.take_asked()
                .iter()
                .all(|it| it.header("Authorization") == Some(&bearer))
        );
    }
    let other = kms.url.replace("127.0.0.1", "localhost");
    for (endpoint, granted, cause) in [
        (
            own.clone(),
            (401, "p@ss word is wrong"),
            "[secret] is wrong",
        ),
        (own, (200, "{}"), "not JSON that has access_token"),
        (other, (200, ""), "only to the issuer's own host"),
    ] {
        let error = fetch(endpoint, (granted.0, granted.1.into())).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    assert!(kms.take_asked().is_empty());
}
