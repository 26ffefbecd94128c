//! XML signatures by HMAC-SHA-256, on a root that holds one message and then its `Signature`.
//!
//! Canonical form needs a tree, so this alone uses a second parser. The two cannot be played against
//! each other, because callers read only the canonical octets that were verified.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};
use bergshamra_c14n::{C14nMode, C14nSink, canonicalize_doc_to};
use bergshamra_xml::{Document, NodeId, NodeKind, NodeSet, uppsala};
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use zeroize::{Zeroize, Zeroizing};

use crate::base::armor;

/// The largest signed document, in octets. Its tree takes many times that.
pub(crate) const MAX_SIGNED: usize = 16 << 20;
/// The most nodes in a `Signature`, which is made canonical before anything is authenticated.
const MAX_SIGNATURE_NODES: usize = 256;

const NAMESPACE: &str = "http://www.w3.org/2000/09/xmldsig#";
const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
const HMAC_SHA_256: &str = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256";
const SHA_256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";
/// The `Id` by which the signatures that are made here refer to the message.
pub(crate) const MESSAGE_ID: &str = "message";

/// Why a signature does not count, as the end of a sentence that begins "the XML signature".
pub(crate) type Fault = String;

/// A document of the right shape, whose signature has yet to be verified.
pub(crate) struct Signed<'a> {
    tree: Tree<'a>,
    key_name: Option<String>,
    signed_info: Zeroizing<Vec<u8>>,
    value: Vec<u8>,
    covered: Selection,
    /// The lines of the root before what is covered.
    lines_before: usize,
    digest: Vec<u8>,
}

impl<'a> Signed<'a> {
    /// `root` is the text of a well-formed root element.
    pub(crate) fn read(root: &'a str) -> Result<Self, Fault> {
        let tree = Tree::parse(root)?;
        let (message, signature) = tree.parts()?;
        let known = ["SignedInfo", "SignatureValue", "KeyInfo"];
        let is_known = |&child: &NodeId| known.iter().any(|name| tree.is(child, name));
        if !tree.elements(signature).all(|child| is_known(&child))
            || tree.0.descendants(signature).len() > MAX_SIGNATURE_NODES
        {
            return Err("holds more than a signature needs".into());
        }
        let info = tree.sole(signature, "SignedInfo")?;
        let method = tree.expect_algorithm(info, "SignatureMethod", HMAC_SHA_256)?;
        if (tree.all(method, "HMACOutputLength")).any(|length| tree.text(length) != "256") {
            return Err("is cut short: HMACOutputLength must be 256".into());
        }
        let form = tree.form(tree.sole(info, "CanonicalizationMethod")?)?;
        let nodes = NodeSet::tree_with_comments(info, &tree.0);
        let reference = tree.sole(info, "Reference")?;
        tree.expect_algorithm(reference, "DigestMethod", SHA_256)?;
        let key_info = tree.all(signature, "KeyInfo").next();
        let key_name = key_info.and_then(|info| tree.all(info, "KeyName").next());
        let target = tree.target(reference)?;
        Ok(Self {
            lines_before: tree.0.node_line(target).saturating_sub(1),
            key_name: key_name.map(|name| tree.text(name)),
            signed_info: tree.canonical(&Selection { nodes, form })?,
            value: tree.base64(signature, "SignatureValue")?,
            covered: tree.referenced(reference, target, (message, signature))?,
            digest: tree.base64(reference, "DigestValue")?,
            tree,
        })
    }

    /// What the signer calls its key. This is not signed, so it is only a hint.
    pub(crate) fn key_name(&self) -> Option<&str> {
        self.key_name.as_deref()
    }

    /// The canonical text that the signature covers, on the line of the root where that begins.
    /// `None` unless the signature was made with one of `keys`.
    pub(crate) fn verify(
        &self,
        mut keys: impl Iterator<Item = impl AsRef<[u8]>>,
    ) -> Result<Option<Zeroizing<Vec<u8>>>, Fault> {
        if !keys.any(|key| (mac(key.as_ref(), &self.signed_info).verify_slice(&self.value)).is_ok())
        {
            return Ok(None);
        }
        let covered = self.tree.canonical(&self.covered)?;
        match Sha256::digest(&covered)[..] == self.digest {
            true => Ok(Some(
                [&b"\n".repeat(self.lines_before), &covered[..]]
                    .concat()
                    .into(),
            )),
            false => Err("does not fit the message, which was changed after it was signed".into()),
        }
    }
}

/// Puts `message`, whose `Id` is [`MESSAGE_ID`], and its signature between the root's two tags.
/// No white space goes before the message, as some readers take the root's first node for it.
pub(crate) fn sign(
    (start, end): (&str, &str),
    message: &str,
    key: &[u8],
    key_name: &str,
) -> Zeroizing<String> {
    let canonical = |child: &str| {
        let document = Zeroizing::new([start, child, end].concat());
        let tree = Tree::parse(&document).expect("our own XML");
        let child = tree.elements(tree.root()).next().expect("it was put there");
        let nodes = NodeSet::tree_without_comments(child, &tree.0);
        let form = Form::default();
        (tree.canonical(&Selection { nodes, form })).expect("our own XML")
    };
    let info = format!(
        "<CanonicalizationMethod Algorithm=\"{}\"/><SignatureMethod Algorithm=\"{HMAC_SHA_256}\"/>\
         <Reference URI=\"#{MESSAGE_ID}\"><DigestMethod Algorithm=\"{SHA_256}\"/>\
         <DigestValue>{}</DigestValue></Reference>",
        Form::default().mode.uri(),
        BASE64_STANDARD.encode(Sha256::digest(canonical(message))),
    );
    // Standing alone, it has the same namespaces in scope as it has within the `Signature`.
    let alone = canonical(&format!(
        "<SignedInfo xmlns=\"{NAMESPACE}\">{info}</SignedInfo>"
    ));
    let signature = format!(
        "<Signature xmlns=\"{NAMESPACE}\"><SignedInfo>{info}</SignedInfo>\
         <SignatureValue>{}</SignatureValue><KeyInfo><KeyName>{key_name}</KeyName></KeyInfo></Signature>",
        BASE64_STANDARD.encode(mac(key, &alone).finalize().into_bytes()),
    );
    Zeroizing::new([start, message, &signature, end].concat())
}

fn mac(key: &[u8], signed_info: &[u8]) -> Hmac<Sha256> {
    let mac = Hmac::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(signed_info)
}

/// A part of a tree, and how to make it canonical.
struct Selection {
    nodes: NodeSet,
    form: Form,
}

struct Form {
    mode: C14nMode,
    /// The prefixes that the exclusive form treats as the inclusive one does.
    prefixes: Vec<String>,
}

impl Default for Form {
    fn default() -> Self {
        let (mode, prefixes) = (C14nMode::Inclusive, Vec::new());
        Self { mode, prefixes }
    }
}

/// A document whose text may hold keys.
struct Tree<'a>(Document<'a>);

impl<'a> Tree<'a> {
    fn parse(root: &'a str) -> Result<Self, Fault> {
        if root.len() > MAX_SIGNED {
            return Err(format!("is on more than {} MiB", MAX_SIGNED >> 20));
        }
        // The parser's own message could quote a key.
        let parsed = uppsala::Parser::new().with_forbid_dtd(true).parse(root);
        (parsed.map(Self)).map_err(|_| "is on XML that is not well-formed".into())
    }

    fn root(&self) -> NodeId {
        self.0.document_element().expect("a parsed document")
    }

    /// The message and the signature.
    fn parts(&self) -> Result<(NodeId, NodeId), Fault> {
        let is_blank = |&node: &NodeId| match self.0.node_kind(node) {
            Some(NodeKind::Text(text)) => text.trim_ascii().is_empty(),
            kind => matches!(kind, Some(NodeKind::Comment(_))),
        };
        let children = self
            .0
            .children_iter(self.root())
            .filter(|node| !is_blank(node));
        match Vec::from_iter(children)[..] {
            [message, signature]
                if self.0.element(message).is_some() && self.is(signature, "Signature") =>
            {
                Ok((message, signature))
            }
            _ => {
                Err("is out of place: the root must hold the message and then its signature".into())
            }
        }
    }

    /// What `reference` covers, which must be the message, or the root without the signature.
    fn referenced(
        &self,
        reference: NodeId,
        target: NodeId,
        (message, signature): (NodeId, NodeId),
    ) -> Result<Selection, Fault> {
        let (mut is_enveloped, mut form) = (false, None);
        let lists = self.all(reference, "Transforms");
        for transform in lists.flat_map(|list| self.elements(list)) {
            match (self.algorithm(transform), &form) {
                (ENVELOPED, None) => is_enveloped = true,
                (_, None) => form = Some(self.form(transform)?),
                (_, Some(_)) => return Err("has a transform after its canonical form".into()),
            }
        }
        let mut nodes = NodeSet::tree_without_comments(target, &self.0);
        if target == self.root() && is_enveloped {
            nodes = nodes.subtract(&NodeSet::tree_with_comments(signature, &self.0));
        } else if target == self.root() {
            return Err("covers itself, for want of the enveloped-signature transform".into());
        } else if target != message {
            return Err("covers another element than the message".into());
        }
        let form = form.unwrap_or_default();
        Ok(Selection { nodes, form })
    }

    fn target(&self, reference: NodeId) -> Result<NodeId, Fault> {
        let uri = (self.0.get_attribute(reference, "URI")).ok_or("refers to nothing")?;
        if uri.is_empty() {
            return Ok(self.root());
        }
        let id = (uri.strip_prefix('#')).ok_or("refers to something outside the document")?;
        let has_id = |&node: &NodeId| {
            (["Id", "ID", "id"].iter()).any(|name| self.0.get_attribute(node, name) == Some(id))
        };
        let all = self.0.descendants(self.0.root());
        match Vec::from_iter(all.into_iter().filter(has_id))[..] {
            [one] => Ok(one),
            [] => Err(format!("refers to the Id {id:?}, which no element has")),
            _ => Err(format!(
                "refers to the Id {id:?}, which several elements have"
            )),
        }
    }

    fn form(&self, method: NodeId) -> Result<Form, Fault> {
        let algorithm = self.algorithm(method);
        let mode = C14nMode::from_uri(algorithm);
        let mode = mode.ok_or_else(|| format!("uses the unknown transform {algorithm:?}"))?;
        let lists = (self.elements(method)).filter_map(|it| self.0.get_attribute(it, "PrefixList"));
        let prefixes = Vec::from_iter(lists.flat_map(str::split_whitespace).map(String::from));
        Ok(Form { mode, prefixes })
    }

    fn canonical(&self, selection: &Selection) -> Result<Zeroizing<Vec<u8>>, Fault> {
        let (Selection { nodes, form }, mut octets) = (selection, Wiped::default());
        canonicalize_doc_to(&self.0, form.mode, Some(nodes), &form.prefixes, &mut octets)
            .map_err(|_| "is on XML that has no canonical form")?;
        Ok(octets.0)
    }

    fn expect_algorithm(&self, parent: NodeId, name: &str, uri: &str) -> Result<NodeId, Fault> {
        let method = self.sole(parent, name)?;
        match self.algorithm(method) {
            found if found == uri => Ok(method),
            found => Err(format!("has the {name} {found:?}, not {uri}")),
        }
    }

    fn algorithm(&self, method: NodeId) -> &str {
        (self.0.get_attribute(method, "Algorithm")).unwrap_or_default()
    }

    fn base64(&self, parent: NodeId, name: &str) -> Result<Vec<u8>, Fault> {
        let text = self.text(self.sole(parent, name)?);
        armor::base64(&text).ok_or_else(|| format!("has a {name} that is not base64"))
    }

    fn text(&self, node: NodeId) -> String {
        self.0.text_content_deep(node).trim().into()
    }

    fn sole(&self, parent: NodeId, name: &str) -> Result<NodeId, Fault> {
        match Vec::from_iter(self.all(parent, name))[..] {
            [one] => Ok(one),
            _ => Err(format!("must have exactly one {name}")),
        }
    }

    fn all(&self, parent: NodeId, name: &str) -> impl Iterator<Item = NodeId> {
        (self.elements(parent)).filter(move |&child| self.is(child, name))
    }

    fn elements(&self, parent: NodeId) -> impl Iterator<Item = NodeId> {
        (self.0.children_iter(parent)).filter(|&child| self.0.element(child).is_some())
    }

    fn is(&self, node: NodeId, name: &str) -> bool {
        (self.0.element(node)).is_some_and(|element| element.matches_name_ns(NAMESPACE, name))
    }
}

impl Drop for Tree<'_> {
    fn drop(&mut self) {
        for node in self.0.descendants(self.0.root()) {
            if let Some(NodeKind::Text(Cow::Owned(copy)) | NodeKind::CData(Cow::Owned(copy))) =
                self.0.node_kind_mut(node)
            {
                copy.zeroize();
            }
        }
    }
}

/// A buffer that leaves no copy behind as it grows.
#[derive(Default)]
struct Wiped(Zeroizing<Vec<u8>>);

impl C14nSink for Wiped {
    fn write(&mut self, octets: &[u8]) {
        let needed = self.0.len() + octets.len();
        if needed > self.0.capacity() {
            let mut larger = Zeroizing::new(Vec::with_capacity(2 * needed));
            larger.extend_from_slice(&self.0);
            self.0 = larger;
        }
        self.0.extend_from_slice(octets);
    }
}
