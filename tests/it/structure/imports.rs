//! Finds which file of a crate imports what from which, leaving out test code.
//!
//! A path is a string such as `crate::kms::Uid`. Comments may link anywhere, so they do not count.

use std::collections::{BTreeMap, BTreeSet};

/// One use of something that the crate defines.
pub(crate) struct Import {
    /// The module whose file has the use.
    pub(crate) from: String,
    /// The absolute path, as far as the root's re-exports lead.
    pub(crate) named: String,
    /// The module whose file defines the item, or `None` if the path names a module.
    pub(crate) defined_in: Option<String>,
    pub(crate) is_reexport: bool,
}

#[derive(Default)]
pub(crate) struct Crate {
    /// For each module, the module in whose file it stands.
    pub(crate) modules: BTreeMap<String, String>,
    items: BTreeSet<String>,
    /// For each name that a `use` binds, the path as it is written.
    bindings: BTreeMap<String, String>,
    /// A module, and a path from which it takes every name.
    globs: Vec<(String, String)>,
    /// A module, a path that it mentions, and whether it only re-exports that.
    mentions: Vec<(String, String, bool)>,
}

impl Crate {
    /// Reads the root and all that it declares. `source` gives the text of a module's file.
    pub(crate) fn read(source: &dyn Fn(&str) -> String) -> Self {
        let mut this = Self::default();
        this.scan("crate", "crate", &tokens(&source("crate")), source);
        this
    }

    pub(crate) fn imports(&self) -> impl Iterator<Item = Import> {
        self.mentions
            .iter()
            .filter_map(|(module, path, is_reexport)| {
                let (named, item) = self.resolve(module, path, 0)?;
                let is_item = !self.modules.contains_key(&item);
                Some(Import {
                    from: self.modules[module].clone(),
                    named,
                    defined_in: is_item.then(|| self.modules[parent(&item)].clone()),
                    is_reexport: *is_reexport,
                })
            })
    }

    fn scan(
        &mut self,
        module: &str,
        file: &str,
        mut rest: &[&str],
        source: &dyn Fn(&str) -> String,
    ) {
        self.modules.insert(module.into(), file.into());
        let (mut depth, mut is_public) = (0, false);
        while let Some(&first) = rest.first() {
            let len = match rest {
                ["#", "[", "cfg", "(", "test", ..]
                | ["#", "[", "cfg", "(", "all", "(", "test", ..] => item_len(rest),
                ["pub", "(", ..] => rest.iter().position(|&it| it == ")").unwrap() + 1,
                ["mod", name, ";", ..] => {
                    let child = format!("{module}::{name}");
                    self.scan(&child, &child, &tokens(&source(&child)), source);
                    3
                }
                ["mod", name, "{", ..] => {
                    let len = item_len(rest);
                    self.scan(
                        &format!("{module}::{name}"),
                        file,
                        &rest[3..len - 1],
                        source,
                    );
                    len
                }
                ["use", next, ..] if *next != "<" => {
                    1 + self.use_tree(module, "", &rest[1..], is_public)
                }
                [
                    "const" | "enum" | "fn" | "static" | "struct" | "trait" | "type",
                    name,
                    ..,
                ]
                | ["macro_rules", "!", name, ..]
                    if *name != "fn" =>
                {
                    self.items
                        .extend((depth == 0).then(|| format!("{module}::{name}")));
                    2
                }
                ["." | "::", name, ..] if is_word(name) => 2,
                [word, after @ ..] if is_word(word) => {
                    let steps = after
                        .chunks(2)
                        .take_while(|it| matches!(it, ["::", name] if is_word(name)));
                    let len = 1 + 2 * steps.count();
                    // Any other single word may be a variable.
                    if len > 1 || word.starts_with(char::is_uppercase) || after.starts_with(&["("])
                    {
                        self.mentions
                            .push((module.into(), rest[..len].concat(), false));
                    }
                    len
                }
                _ => 1,
            };
            depth += i32::from(first == "{") - i32::from(first == "}");
            is_public = first == "pub";
            rest = &rest[len..];
        }
    }

    /// Takes in a tree such as `a::{b, c as d}`, and gives its length.
    fn use_tree(&mut self, module: &str, prefix: &str, tree: &[&str], is_public: bool) -> usize {
        let end = tree
            .iter()
            .position(|it| ["{", "}", ",", ";", "as"].contains(it));
        let mut end = end.unwrap();
        let path = format!("{prefix}{}", tree[..end].concat());
        if tree[end] == "{" {
            while tree[end] != "}" {
                end += 1 + self.use_tree(module, &path, &tree[end + 1..], is_public);
            }
            return end + 1;
        }
        let bare = path.trim_end_matches("::self").trim_end_matches("::*");
        let mut name = bare.rsplit("::").next().unwrap();
        if tree[end] == "as" {
            (name, end) = (tree[end + 1], end + 2);
        }
        if path.ends_with('*') {
            self.globs.push((module.into(), bare.into()));
        } else {
            self.bindings
                .insert(format!("{module}::{name}"), bare.into());
        }
        self.mentions.push((module.into(), bare.into(), is_public));
        end
    }

    /// What `path` names in `module`, and where that is defined. `None` if it is not of this crate.
    fn resolve(&self, module: &str, path: &str, depth: usize) -> Option<(String, String)> {
        let (mut at, mut named) = (module.to_owned(), None);
        for name in path.split("::") {
            if !self.modules.contains_key(&at) {
                break;
            }
            let written = format!("{at}::{name}");
            let next = match name {
                "crate" => "crate".into(),
                "self" => at.clone(),
                "super" => parent(&at).into(),
                _ => self.look_up(&at, name, depth)?,
            };
            let is_visited =
                at != "crate" && at != module && !["crate", "self", "super"].contains(&name);
            named = named.or(is_visited.then_some(written));
            at = next;
        }
        Some((named.unwrap_or_else(|| at.clone()), at))
    }

    fn look_up(&self, module: &str, name: &str, depth: usize) -> Option<String> {
        let own = format!("{module}::{name}");
        if self.modules.contains_key(&own) || self.items.contains(&own) {
            return Some(own);
        }
        // Globs can lead to each other, and `use hex;` leads to itself.
        let depth = Some(depth + 1).filter(|&depth| depth < 8)?;
        if let Some(path) = self.bindings.get(&own) {
            return Some(self.resolve(module, path, depth)?.1);
        }
        let mut globs = self
            .globs
            .iter()
            .filter(|(into, from)| into == module && from.split("::").next() != Some(name));
        globs.find_map(|(_, from)| {
            let (_, from) = self.resolve(module, from, depth)?;
            self.look_up(&from, name, depth)
        })
    }
}

fn parent(path: &str) -> &str {
    path.rsplit_once("::").unwrap().0
}

fn is_word(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphanumeric() || c == '_')
}

/// The number of tokens in the first item, statement or field.
fn item_len(tokens: &[&str]) -> usize {
    let mut depth = 0;
    for (index, &token) in tokens.iter().enumerate() {
        match token {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" if depth == 0 => return index,
            ")" | "]" | "}" => depth -= 1,
            _ => {}
        }
        if depth == 0 && [";", "}"].contains(&token) {
            return index + 1;
        }
    }
    tokens.len()
}

/// The words and signs of `source`, without its comments, strings and characters.
fn tokens(mut source: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    while let Some(first) = source.chars().next() {
        let past = |from: usize, end: &str| from + source[from..].find(end).unwrap() + end.len();
        let word = source
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .next()
            .unwrap();
        let hashes = source[word.len()..]
            .bytes()
            .take_while(|&it| it == b'#')
            .count();
        let quote = word.len() + hashes;
        let (len, is_code) = match source.as_bytes() {
            [b'/', b'/', ..] => (source.lines().next().unwrap().len(), false),
            [b'/', b'*', ..] => (past(2, "*/"), false),
            [b'"', ..] => {
                let mut end = 1;
                while source.as_bytes()[end] != b'"' {
                    end += 1 + usize::from(source.as_bytes()[end] == b'\\');
                }
                (end + 1, false)
            }
            [b'\'', b'\\', ..] => (past(3, "'"), false),
            [b'\'', ..] if source.chars().nth(2) == Some('\'') => (past(1, "'"), false),
            [b':', b':', ..] => (2, true),
            _ if ["r", "br"].contains(&word) && source[quote..].starts_with('"') => {
                (past(quote + 1, &format!("\"{}", "#".repeat(hashes))), false)
            }
            _ => (word.len().max(first.len_utf8()), !first.is_whitespace()),
        };
        tokens.extend(is_code.then(|| &source[..len]));
        source = &source[len..];
    }
    tokens
}
