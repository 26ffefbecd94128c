use super::namespace::{DIRECTORY, GKTP, LIST_SERVICE, XCAP_DIFF};
use super::*;
use crate::{Uri, XmlError};

fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

fn wrap(content: &str) -> String {
    format!(
        "<group xmlns='{LIST_SERVICE}' xmlns:i='urn:3gpp:ns:mcpttGroupInfo:1.0' xmlns:k='{GKTP}'
          xmlns:x='urn:oma:xml:xdm:extensions' xmlns:v='urn:example:vendor'>
           <list-service uri='sip:g@x'>{content}</list-service></group>"
    )
}

fn group(content: &str) -> Result<Group, XmlError> {
    Ok(Group::parse_all(wrap(content).as_bytes())?.remove(0))
}

#[test]
fn every_service_id_of_a_member_is_a_recipient_once() {
    let group = group(
        "<list><entry uri=' sip:a@x '><i:mcvideo-mcvideo-id uri='sip:a-video@x'/>
           <i:mcdata-mcdata-id uri='sip:a@x'/><v:mcdata-mcdata-id uri='sip:no@x'/></entry>
         <list><entry uri='sip:b&amp;c@x'/></list><entry uri='sip:a@x'/></list>",
    )
    .unwrap();
    assert_eq!(
        group.members(),
        ["sip:a@x", "sip:a-video@x", "sip:b&c@x"].map(uri)
    );
    assert_eq!(group.warnings(), []);
}

#[test]
fn protection_decides_whether_there_is_a_gmk() {
    let set = |name: &str, value: bool| format!("<i:{name}>{value}</i:{name}>");
    let services = |names: &[&str]| {
        let icsi = "urn:urn-7:3gpp-service.ims.icsi";
        let service = |name| format!("<x:service enabler='{icsi}.{name}'/>");
        let services: String = names.iter().map(service).collect();
        format!("<x:supported-services>{services}</x:supported-services>")
    };
    let clear = &*set("protect-media", false);
    let clear_floor = &*set("protect-floor-control-signalling", false);
    let clear_video = &*set("mcvideo-protect-media", false);
    let clear_data = &*set("mcdata-protect-media", false);
    let off = "<i:off-network-ProSe-layer-2-group-id>01</i:off-network-ProSe-layer-2-group-id>";
    let cases: [(&[&str], bool); 12] = [
        (&[], true),
        (&[clear], false),
        (&[clear_floor], true),
        (
            &[clear, "<i:require-multicast-floor-control-signalling/>"],
            false,
        ),
        (&[clear, off], true),
        (&[clear, clear_floor, off], false),
        (&["<v:protect-media>false</v:protect-media>"], true),
        (&[clear, &services(&["mcptt", "mcvideo"])], true),
        (
            &[clear, clear_video, &services(&["mcptt", "mcvideo"])],
            false,
        ),
        (&[clear, &services(&["mcdata.sds"])], true),
        (&[clear_data, &services(&["mcdata.fd"])], false),
        (&[clear_video, off, &services(&["mcvideo"])], true),
    ];
    for (parts, expected) in cases {
        assert_eq!(
            group(&parts.concat()).unwrap().needs_gmk(),
            expected,
            "{parts:?}"
        );
    }
    assert!(group(&[clear, &set("protect-media", true)].concat()).is_err());
    assert!(group("<i:protect-media>no</i:protect-media>").is_err());
}

#[test]
fn reads_a_temporary_group_from_a_gmop_request() {
    let group = wrap(
        "<list><entry uri='sip:a@x'/></list><i:on-network-temporary><i:constituent-MCPTT-group-IDs>
           <i:constituent-MCPTT-group-ID>sip:a@x</i:constituent-MCPTT-group-ID>
           <i:constituent-MCPTT-group-ID> sip:b@y </i:constituent-MCPTT-group-ID>
         </i:constituent-MCPTT-group-IDs></i:on-network-temporary>",
    );
    let request = format!(
        "<m:document xmlns:m='urn:3gpp:ns:mcpttGMOP:1.0'><m:request><m:group-regroup-creation>
         {group}</m:group-regroup-creation></m:request></m:document>"
    );
    let expected = Group::temporary(uri("sip:g@x"), ["sip:a@x", "sip:b@y"].map(uri));
    assert_eq!(Group::parse_all(request.as_bytes()).unwrap(), [expected]);
}

#[test]
fn a_regrouping_has_its_own_protection() {
    let group = group(
        "<i:on-network-regrouped temporary-MCPTT-group-ID='sip:t@x'>
           <protect-media>false</protect-media></i:on-network-regrouped>
         <i:on-network-regrouped temporary-MCPTT-group-ID='sip:u@x'/>",
    )
    .unwrap();
    let needs = group.regroupings().iter().map(Regrouping::needs_gmk);
    assert_eq!(needs.collect::<Vec<_>>(), [false, true]);
    assert!(group.needs_gmk() && !group.is_temporary());
}

#[test]
fn warns_of_members_who_may_miss_their_key() {
    let group = group(
        "<list><entry uri='sip:é@x'/><entry uri='sip:e\u{301}@x'/><entry uri='sip:a@x'/>
           <entry uri='sip:A@x'/><entry uri='sip: a@x'/><entry uri='sip:A@x'/>
           <external anchor='http://x/list'/><v:entry uri='sip:c@x'/></list>
         <i:anyExt><i:rule must-understand='true'/></i:anyExt>",
    )
    .unwrap();
    assert_eq!(group.members().len(), 5);
    let expected = [
        GroupWarning::NearDuplicates {
            first: uri("sip:é@x"),
            second: uri("sip:e\u{301}@x"),
            count: 3,
        },
        GroupWarning::Misshapen {
            first: uri("sip: a@x"),
            count: 1,
        },
        GroupWarning::Unresolved {
            first: "<external anchor=\"http://x/list\">".into(),
            count: 2,
        },
        GroupWarning::NotUnderstood("rule".into()),
    ];
    assert_eq!(group.warnings(), expected);
}

#[test]
fn warns_of_what_came_along_with_a_pasted_identity() {
    let warnings = |id, members: &[&str]| {
        let members = members.iter().map(|member| uri(member));
        Group::new(uri(id), members).warnings().to_vec()
    };
    for odd in [
        "sip:a\u{ad}@x",
        "sip:a\u{2060}@x",
        "\"sip:a@x\"",
        "sip:a@x,Ann",
        "sip:a@x;",
        "uri",
    ] {
        let (first, count) = (uri(odd), 1);
        let expected = [GroupWarning::Misshapen { first, count }];
        assert_eq!(warnings("sip:g@x", &[odd]), expected);
        assert_eq!(warnings(odd, &["sip:b@x"]), expected);
    }
    assert_eq!(warnings("sip:g@x", &["sip:a,b@x;user=phone", "tel:+1"]), []);
    let twins = warnings("sip:g@x", &["sip:a@x", "sip:\u{ad}a@x"]);
    assert!(matches!(twins[0], GroupWarning::NearDuplicates { .. }));
}

#[test]
fn the_limit_counts_all_identities_of_a_document() {
    use super::read_group::{Quota, read_within};
    let group = "<list-service uri='g:'><list><entry uri='a:'><mcdata-mcdata-id uri='b:'/></entry>
        </list><on-network-regrouped temporary-MCPTT-group-ID='t:'/></list-service>";
    let document = format!("<group>{group}{group}</group>");
    let read = |limit| read_within(document.as_bytes(), Quota::new(limit));
    assert_eq!(read(8).unwrap().len(), 2);
    assert!(
        read(7)
            .unwrap_err()
            .message()
            .contains("more than 7 members")
    );
}

#[test]
fn refuses_what_is_no_group_document() {
    let cause = |xml: &str| Group::parse_all(xml.as_bytes()).unwrap_err().to_string();
    assert!(cause(&wrap("<list/><entry uri='sip:a@x'/>")).contains("outside the <list>"));
    assert!(cause("<html/>").contains("not a group document"));
    assert!(cause("<group/>").contains("no <list-service>"));
    assert!(cause(&wrap("<k:GKTPs/>")).contains("this is a GKTP document"));
    for place in [
        "?",
        "<list>?</list>",
        "<list><entry uri='sip:a@x'>?</entry></list>",
        "<x:supported-services><x:service>?</x:service></x:supported-services>",
        "<i:on-network-temporary>?</i:on-network-temporary>",
        "<i:on-network-regrouped temporary-MCPTT-group-ID='sip:t@x'>?</i:on-network-regrouped>",
    ] {
        let content = place.replace('?', "<v:rule must-understand='1'/>");
        assert!(
            cause(&wrap(&content)).contains("is to be ignored"),
            "{place}"
        );
    }
    let partial = format!("<document><get-excluding-memberlist-response>{}", wrap(""));
    assert!(cause(&partial).contains("has no members"));
    let error = cause(&wrap("<list>\n<entry/></list>"));
    assert_eq!(
        error,
        "line 4, column 1: <entry>: the attribute \"uri\" is missing"
    );
}

#[test]
fn writes_the_structure_of_7_7_2() {
    let lists = vec![
        GktpList::of_gmks(None, [vec![0x01, 0xab], vec![0x02]]),
        GktpList::of_gmks(Some(uri("sip:t@x")), [vec![0x03]]),
    ];
    let document = GktpDocument::new(uri("sip:a&b/c%20é@x"), lists);
    let gktps = "<mgktp:GMK-GKTPs>\
        <mgktp:GKTP id=\"1\">01AB</mgktp:GKTP><mgktp:GKTP id=\"2\">02</mgktp:GKTP>\
        <mgktp:on-network-regrouped-GKTPs temporary-MCPTT-group-ID=\"sip:t@x\">\
        <mgktp:GKTP id=\"1\">03</mgktp:GKTP></mgktp:on-network-regrouped-GKTPs>\
        </mgktp:GMK-GKTPs></mgktp:GKTPs>";
    let (xml, diff) = (document.to_xml(), document.to_xcap_diff(&uri("http://x/")));
    assert!(xml.contains("<list-service uri=\"sip:a&amp;b/c%20é@x\"><mgktp:GKTPs>"));
    assert!(
        diff.contains("byGroupID/sip:a%26b%2Fc%2520%C3%A9@x/~~/group/list-service/mgktp:GKTPs?")
    );
    for text in [xml, diff] {
        assert!(text.contains(gktps), "{text}");
        assert_eq!(GktpDocument::parse(text.as_bytes()).unwrap(), document);
    }
    let empty = GktpDocument::new(uri("sip:g@x"), Vec::new());
    assert!(empty.to_xml().contains("<mgktp:GKTPs/>"));
}

fn gktps(content: &str) -> Result<GktpDocument, XmlError> {
    GktpDocument::parse(wrap(&format!("<k:GKTPs>{content}</k:GKTPs>")).as_bytes())
}

#[test]
fn reads_mkfcs_and_ignores_extensions() {
    let document = gktps(
        "<k:MKFC-GKTPs><k:GKTP id='x' v:a='1'>0a\n 0B</k:GKTP><v:GKTP id='x'>?</v:GKTP>
           <k:anyExt><k:GKTP must-understand='false'/></k:anyExt></k:MKFC-GKTPs>",
    )
    .unwrap();
    let [list] = document.lists() else {
        panic!("{document:?}")
    };
    assert_eq!((list.kind(), list.gktps().len()), (KeyKind::Mkfc, 1));
    assert_eq!(
        (list.gktps()[0].id(), list.gktps()[0].octets()),
        ("x", &[10, 11][..])
    );
}

#[test]
fn enforces_7_7_8() {
    let cause = |content: &str| gktps(content).unwrap_err().to_string();
    assert!(
        cause("<k:anyExt><v:new must-understand='true'/></k:anyExt>").contains("<new>: unknown")
    );
}

const ENCRYPTED: &str = "<EncryptedData xmlns='http://www.w3.org/2001/04/xmlenc#'>
    <CipherData><CipherValue>AAAA</CipherValue></CipherData></EncryptedData>";

#[test]
fn a_bad_gktp_costs_no_other() {
    let good = "<k:GKTP id='1'>01</k:GKTP>";
    for (bad, octets, flaw) in [
        ("<k:GKTP id='2'>AAA</k:GKTP>", 0, Some("is not hexBinary")),
        ("<k:GKTP id='2'>ARoF</k:GKTP>", 3, None),
        ("<k:GKTP id='2'> </k:GKTP>", 0, Some("is empty")),
        (
            "<k:GKTP id='2'>02<b>03</b></k:GKTP>",
            0,
            Some("holds an element, not hexBinary"),
        ),
        (
            &format!("<k:GKTP id='2'>{ENCRYPTED}</k:GKTP>"),
            0,
            Some("is encrypted"),
        ),
        (ENCRYPTED, 0, Some("is encrypted")),
        ("<k:GKTP id='1'>02</k:GKTP>", 1, None),
        ("<k:GKTP>02</k:GKTP>", 1, None),
    ] {
        let document = gktps(&format!("<k:GMK-GKTPs>{bad}{good}</k:GMK-GKTPs>")).unwrap();
        let read = document.lists()[0].gktps().iter();
        let read = Vec::from_iter(read.map(|gktp| (gktp.octets().len(), gktp.flaw)));
        assert_eq!(read, [(octets, flaw), (1, None)], "{bad}");
    }
}

#[test]
fn what_hides_the_keys_does_not_read_as_no_keys() {
    let diff = |change: &str| format!("<xcap-diff xmlns='{XCAP_DIFF}'>{change}</xcap-diff>");
    let element = |rest: &str| {
        diff(&format!(
            "<element sel='{DIRECTORY}sip:g@x/~~/group' {rest}"
        ))
    };
    let within = |content: &str| wrap(&format!("<k:GKTPs>{content}</k:GKTPs>"));
    let gmks = |content: &str| within(&format!("<k:GMK-GKTPs>{content}</k:GMK-GKTPs>"));
    let hidden = format!("sip:AAAA;iv=AA{ENCRYPTED_URI}");
    let mkfc = "<k:MKFC-GKTPs><k:GKTP id='1'>01</k:GKTP></k:MKFC-GKTPs>";
    let encrypted = [
        ENCRYPTED.into(),
        diff(ENCRYPTED),
        element(&format!(">{ENCRYPTED}</element>")),
        wrap(ENCRYPTED),
        within(ENCRYPTED),
        within(&format!("{ENCRYPTED}{mkfc}")),
        gmks(ENCRYPTED),
        gmks(&format!("<k:GKTP id='1'>{ENCRYPTED}</k:GKTP>")),
        gmks(&format!(
            "<k:on-network-regrouped-GKTPs temporary-MCPTT-group-ID='{hidden}'/>"
        )),
        within("").replace("sip:g@x", &hidden),
        element("><GKTPs/></element>").replace("sip:g@x", &hidden.replace('@', "%40")),
        diff(&format!("<element sel='{hidden}'><GKTPs/></element>")),
    ];
    let others = [
        (element("exists='false'/>"), Absence::Gone),
        (element("exists='0'><GKTPs/></element>"), Absence::Gone),
        (element("/>"), Absence::NotShown),
        (element("exists='true'> </element>"), Absence::NotShown),
        (
            diff(&format!(
                "<document sel='{DIRECTORY}sip:g@x' new-etag='1'/>"
            )),
            Absence::NotShown,
        ),
    ];
    for (body, absence) in encrypted
        .map(|it| (it, Absence::Encrypted))
        .into_iter()
        .chain(others)
    {
        let one = GktpDocument::parse(body.as_bytes()).expect_err(&body);
        assert!(
            one.message().ends_with(&absence.to_string()),
            "{body}: {one}"
        );
        assert!(GktpDocument::parse_all(body.as_bytes()).is_err(), "{body}");
    }
    let extension = format!("<k:anyExt>{ENCRYPTED}</k:anyExt>");
    for body in [
        within(""),
        gmks(""),
        within(&extension),
        element("><GKTPs/></element>"),
    ] {
        assert_eq!(GktpDocument::parse(body.as_bytes()).unwrap().lists(), []);
    }
}

#[test]
fn an_xcap_diff_may_report_several_documents() {
    let body = format!(
        "<d:xcap-diff xmlns:d='{XCAP_DIFF}' xmlns='{GKTP}' xcap-root='http://x/'>
           <d:document sel='org.openmobilealliance.groups/global/byGroupID/sip:a@x'/>
           <d:element sel='{DIRECTORY}sip%3Aa%40x/%7E%7E/group'><GKTPs/></d:element>
           <d:document sel='{DIRECTORY}sip:b@x'><d:replace sel='*/*/*'><GKTPs/></d:replace></d:document>
           <d:element sel='{DIRECTORY}sip:c@x/~~/group' exists='false'/></d:xcap-diff>"
    );
    let documents = GktpDocument::parse_all(body.as_bytes()).unwrap();
    let groups: Vec<_> = documents.iter().map(|d| d.group().as_str()).collect();
    assert_eq!(groups, ["sip:a@x", "sip:b@x"]);
    assert!(GktpDocument::parse(body.as_bytes()).is_err());
}
