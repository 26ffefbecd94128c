use super::reader::{MAX_ATTRIBUTES, MAX_DEPTH};
use super::*;

fn check(source: &str) -> Result<(), Error> {
    let mut reader = Reader::new(source);
    reader.root()?;
    reader.finish()
}

#[track_caller]
fn assert_refused(source: &str, expected: &str) {
    let error = check(source).unwrap_err().to_string();
    assert!(error.contains(expected), "{error}");
}

#[test]
fn walks_children_and_skips_what_is_not_read() -> Result<(), Error> {
    let mut reader = Reader::new(
        "\u{feff}\n<?xml version='1.0'?><!DOCTYPE a><a xmlns='one' xmlns:p='two'>
           <p:b p:id='other' id=' x&amp;y '><deep><b/></deep></p:b>
           <c xmlns='three'> 1 &lt; <!-- no --><![CDATA[<2>]]>&#x21; </c><d on='1'>False</d></a>\0",
    );
    let root = reader.root()?;
    let b = reader.child(&root)?.unwrap();
    assert_eq!((b.namespace(), b.name()), ("two", "b"));
    assert_eq!(b.required::<String>("id")?, "x&y");
    let c = reader.child(&root)?.unwrap();
    assert_eq!((c.namespace(), c.name()), ("three", "c"));
    assert!(reader.child(&b)?.is_none(), "b has ended");
    assert_eq!(reader.text(&c)?, "1 < <2>!");
    let d = reader.child(&root)?.unwrap();
    assert_eq!(d.namespace(), "one");
    assert_eq!((d.flag("on")?, d.flag("off")?), (Some(true), None));
    assert!(!reader.boolean(&d)?);
    assert!(reader.child(&root)?.is_none());
    reader.finish()
}

#[test]
fn errors_name_the_place_and_the_cause() {
    assert_refused("<a>\r\n  <b></c></a>", "line 2, column 6: ");
    assert_refused("<a>\n <b>", "line 2, column 2: <b>: not closed");
    assert_refused("<p:a/>", "prefix \"p\" is not declared");
    assert_refused("<a/><a/>", "second document");
    assert_refused("<a>01<?xml version='1.0'?>02</a>", "declaration stands");
    assert_refused("hello", "not XML");
    assert_refused(" ", "no XML element");
    assert_refused("<a x='1' x='2'/>", "duplicated");
    assert_refused("<a x='1/><b y='2'/>'/>", "quote missing");
    assert_refused("<\u{1b}:a/>", "prefix \" \"");
}

#[test]
fn entities_are_never_expanded() {
    assert_refused("<!DOCTYPE a [<!ENTITY x 'y'>]><a>&x;</a>", "DOCTYPE");
    assert_refused("<!DOCTYPE a SYSTEM 'a.dtd'><a>&x;</a>", "unknown entity");
}

#[test]
fn the_slips_of_typing_and_pasting_are_named() {
    for pasted in ["<a b=“c”/>", "<a\u{a0}b='c'/>", "<a b='c'\n\u{a0} d='e'/>"] {
        assert_refused(pasted, "word processor");
    }
    assert_eq!(check("<a b='“c\u{a0}”'>\u{a0}</a>"), Ok(()));
    assert_refused("<a>Fire & Rescue</a>", "&amp;");
    let root = Reader::new("<a b='c&d'/>").root().unwrap();
    assert!(root.attribute("b").unwrap_err().message().contains("&amp;"));
}

#[test]
fn limits_are_exact() {
    let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
    assert_eq!(check(&nested(MAX_DEPTH)), Ok(()));
    assert_refused(&nested(MAX_DEPTH + 1), "nested more than 64");
    let wide = |count| {
        let attributes: String = (0..count).map(|i| format!(" a{i}=''")).collect();
        format!("<a{attributes}/>")
    };
    assert_eq!(check(&wide(MAX_ATTRIBUTES)), Ok(()));
    assert_refused(&wide(MAX_ATTRIBUTES + 1), "more than 128");
}

#[test]
fn an_unknown_code_page_matters_only_in_values_that_are_used() -> Result<(), Error> {
    let text = decode(b"<a name='M\xfcller' id='7'><!-- \xe9 --></a>")?;
    let mut reader = Reader::new(&text);
    let root = reader.root()?;
    assert_eq!(root.required::<u8>("id")?, 7);
    let error = root.attribute("name").unwrap_err();
    assert!(error.message().contains("save the file as UTF-8"));
    reader.finish()
}

#[test]
fn escaped_text_reads_back() -> Result<(), Error> {
    let text = "a<b>&\"c\"'d']]>";
    let source = format!("<a v=\"{0}\">{0}</a>", escape(text));
    let mut reader = Reader::new(&source);
    let root = reader.root()?;
    assert_eq!(root.required::<String>("v")?, text);
    assert_eq!(reader.parse::<String>(&root)?, text);
    Ok(())
}

proptest::proptest! {
    #[test]
    fn no_markup_panics(source in "(<a|<p:é|</a>|>|/>| x=|'|\"|&|;|é|<!|--|\\[|]|\\?|\u{feff}| xmlns:p='u'){0,12}") {
        if let Err(error) = check(&source) {
            proptest::prop_assert!(error.column() <= source.len() + 1);
        }
    }
}
