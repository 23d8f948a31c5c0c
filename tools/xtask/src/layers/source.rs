//! Reads crates' modules, and follows the paths in them through imports and re-exports.
//!
//! It reads tokens and not a syntax tree, so that it sees the paths in macros' arguments too.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use proc_macro2::{Delimiter, TokenStream, TokenTree};

const DEFINITIONS: [&str; 7] = ["const", "enum", "fn", "static", "struct", "trait", "type"];

/// Every module that has been read, by its full path, such as `caravan_core::wire`.
#[derive(Default)]
pub struct Modules(pub BTreeMap<String, Module>);

#[derive(Default)]
pub struct Module {
    pub file: PathBuf,
    pub references: Vec<Reference>,
    definitions: BTreeSet<String>,
}

/// A path in the source.
pub struct Reference {
    pub path: Vec<String>,
    pub line: usize,
    pub scope: Scope,
    /// For a `use`, the name that it binds, or `*`.
    binds: Option<String>,
}

#[derive(Clone, Copy, Default)]
pub struct Scope {
    pub in_test: bool,
    pub in_pub_use: bool,
    in_use: bool,
}

impl Modules {
    /// Reads `file` as the module `name`, and then its submodules, whose files are in `folder`.
    pub fn read(
        &mut self,
        name: &str,
        file: &Path,
        folder: &Path,
        scope: Scope,
    ) -> anyhow::Result<()> {
        let text =
            fs::read_to_string(file).with_context(|| format!("can't read {}", file.display()))?;
        let tokens = text.parse().map_err(|error| anyhow!("{}: {error}", file.display()))?;
        self.add(name, file, folder, tokens, scope)
    }

    fn add(
        &mut self,
        name: &str,
        file: &Path,
        folder: &Path,
        tokens: TokenStream,
        outer: Scope,
    ) -> anyhow::Result<()> {
        let mut module = Module { file: file.into(), ..Module::default() };
        let tokens = Vec::from_iter(tokens);
        for (item, scope) in statements(&tokens, outer) {
            let names_after = |words: &'static [&str]| {
                let pairs = item.windows(2).filter(|it| words.iter().any(|word| is(&it[0], word)));
                pairs.map(|it| it[1].to_string())
            };
            let Some(child) = names_after(&["mod"]).next() else {
                module.definitions.extend(names_after(&DEFINITIONS).find(|it| it != "fn"));
                module.scan(item, scope);
                continue;
            };
            let (name, folder) = (format!("{name}::{child}"), folder.join(child));
            let flat = match path_attribute(item) {
                Some(path) => file.with_file_name(path),
                None => folder.with_extension("rs"),
            };
            match item.last() {
                Some(TokenTree::Group(body)) => {
                    self.add(&name, file, &folder, body.stream(), scope)?
                }
                _ if flat.exists() => self.read(&name, &flat, &folder, scope)?,
                _ => self.read(&name, &folder.join("mod.rs"), &folder, scope)?,
            }
        }
        self.0.insert(name.into(), module);
        Ok(())
    }

    /// Each module, import and item that `path` leads through, when written in the module `from`.
    pub fn follow(&self, from: &str, path: &[String]) -> Vec<String> {
        self.resolve(from, path, &mut Vec::new()).unwrap_or_default()
    }

    /// `open` holds the lookups that are under way, since imports may refer to each other.
    fn resolve(&self, from: &str, path: &[String], open: &mut Vec<String>) -> Option<Vec<String>> {
        let (mut steps, mut here) = (Vec::new(), from.to_owned());
        for (index, name) in path.iter().enumerate() {
            match name.as_str() {
                "self" | "*" => {}
                "crate" => here = from.split("::").next()?.into(),
                "super" => here = here.rsplit_once("::")?.0.into(),
                _ if !self.0.contains_key(&here) => break,
                _ => {
                    match self.look_up(&here, name, open) {
                        Some(found) => steps.extend(found),
                        None if index == 0 => steps.push(self.0.get_key_value(name)?.0.clone()),
                        None => steps.push(format!("{here}::{name}")),
                    }
                    here = steps.last()?.clone();
                }
            }
        }
        steps.push(here);
        Some(steps)
    }

    fn look_up(&self, place: &str, name: &str, open: &mut Vec<String>) -> Option<Vec<String>> {
        let (module, full) = (self.0.get(place)?, format!("{place}::{name}"));
        if self.0.contains_key(&full) || module.defines(name) {
            return Some(vec![full]);
        }
        if open.contains(&full) {
            return None;
        }
        open.push(full.clone());
        let binding =
            |name| module.references.iter().filter(move |it| it.binds.as_deref() == Some(name));
        let found = match binding(name).next() {
            Some(import) => {
                let rest = self.resolve(place, &import.path, open).unwrap_or_default();
                Some([vec![full], rest].concat())
            }
            None => binding("*").find_map(|glob| {
                let source = self.resolve(place, &glob.path, open)?.pop()?;
                self.0.get(&source).filter(|it| place.starts_with(&source) || !it.hides(name))?;
                self.look_up(&source, name, open)
            }),
        };
        open.pop();
        found
    }
}

impl Module {
    pub fn defines(&self, name: &str) -> bool {
        self.definitions.contains(name)
    }

    /// Whether it imports this name for itself alone.
    fn hides(&self, name: &str) -> bool {
        self.references.iter().any(|it| it.binds.as_deref() == Some(name) && !it.scope.in_pub_use)
    }

    /// Notes each path in one statement.
    fn scan(&mut self, mut tokens: &[TokenTree], mut scope: Scope) {
        let is_public = tokens.iter().any(|it| is(it, "pub"));
        let is_enum = tokens.iter().any(|it| is(it, "enum"));
        while let [first, rest @ ..] = tokens {
            tokens = match first {
                _ if is(first, "use") => {
                    (scope.in_use, scope.in_pub_use) = (true, is_public);
                    self.note_path(Vec::new(), rest, scope)
                }
                TokenTree::Ident(_) => self.note_path(Vec::new(), tokens, scope),
                TokenTree::Group(group) => {
                    let mut inner = Vec::from_iter(group.stream());
                    // The words directly in an enum's body are its variants' own names.
                    inner.retain(|it| !(is_enum && matches!(it, TokenTree::Ident(_))));
                    statements(&inner, scope).for_each(|(it, scope)| self.scan(it, scope));
                    rest
                }
                _ => rest,
            };
        }
    }

    /// Notes the path, or the tree of paths, that `tokens` start with. Returns what follows it.
    fn note_path<'a>(
        &mut self,
        mut path: Vec<String>,
        tokens: &'a [TokenTree],
        scope: Scope,
    ) -> &'a [TokenTree] {
        let [first, rest @ ..] = tokens else { return tokens };
        if let TokenTree::Group(group) = first {
            for branch in Vec::from_iter(group.stream()).split(|it| is(it, ",")) {
                self.note_path(path.clone(), branch, scope);
            }
            return rest;
        }
        path.push(first.to_string());
        let name = match rest {
            [one, two, more @ ..] if is(one, ":") && is(two, ":") => {
                return self.note_path(path, more, scope);
            }
            [word, alias, ..] if is(word, "as") => Some(alias.to_string()),
            _ => path.iter().rfind(|it| *it != "self").cloned(),
        };
        // A lone word in lower case is most likely a variable.
        if scope.in_use || path.len() > 1 || path[0].starts_with(char::is_uppercase) {
            let (line, binds) = (first.span().start().line, name.filter(|_| scope.in_use));
            self.references.push(Reference { path, line, scope, binds });
        }
        rest
    }
}

/// Splits tokens into items or statements, and marks those that only tests compile.
fn statements(tokens: &[TokenTree], outer: Scope) -> impl Iterator<Item = (&[TokenTree], Scope)> {
    let is_block =
        |it: &TokenTree| matches!(it, TokenTree::Group(it) if it.delimiter() == Delimiter::Brace);
    tokens.split_inclusive(move |it| is(it, ";") || is_block(it)).map(move |statement| {
        let is_for_tests = statement.windows(2).filter(|it| is(&it[0], "#")).any(|it| {
            let attribute = it[1].to_string().replace(' ', "");
            attribute == "[cfg(test)]" || attribute.starts_with("[cfg(all(test,")
        });
        (statement, Scope { in_test: outer.in_test || is_for_tests, ..outer })
    })
}

/// The file that a module's last `path = "..."` attribute names.
fn path_attribute(item: &[TokenTree]) -> Option<String> {
    let mut attributes = item.windows(2).rev().filter(|it| is(&it[0], "#"));
    attributes
        .find_map(|it| Some(it[1].to_string().split_once("path = \"")?.1.split('"').next()?.into()))
}

fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(word) => word == text,
        TokenTree::Punct(mark) => text.chars().eq([mark.as_char()]),
        _ => false,
    }
}
