//! Writes a program that uses every public item of some crates, as strictly as a caller could.

use std::cell::Cell;
use std::collections::BTreeMap;

use serde_json::Value;

use super::syntax::{Syntax, definition, join, list, text, variant};

/// Traits that a caller can't name, or that tell only of a type's private fields.
const IGNORED_TRAITS: [&str; 7] = [
    "Drop",
    "Freeze",
    "RefUnwindSafe",
    "StructuralPartialEq",
    "TrivialClone",
    "UnsafeUnpin",
    "UnwindSafe",
];

/// One line of the program.
pub struct Probe {
    /// The item that it uses.
    pub subject: String,
    /// None if it would have to name a type that isn't public.
    pub code: Option<String>,
}

/// `crates` holds rustdoc's JSON for each.
pub fn probes(crates: &[Value]) -> Vec<Probe> {
    let mut exports = Vec::new();
    for docs in crates {
        let root = item(docs, &docs["root"]);
        list_exports(docs, root, text(&root["name"]), &mut exports);
    }
    let public_paths = exports.iter().map(|(docs, path, id)| (definition(docs, id), path.clone()));
    let (public_paths, mut probes) = (BTreeMap::from_iter(public_paths), Vec::new());
    for (docs, path, id) in &exports {
        let syntax = Syntax { docs, public_paths: &public_paths, is_unnameable: Cell::new(false) };
        Writer { syntax, probes: &mut probes }.export(path, item(docs, id));
    }
    probes
}

fn item<'a>(docs: &'a Value, id: &Value) -> &'a Value {
    &docs["index"][id.to_string()]
}

/// Adds each public path under a module, with its item's id.
fn list_exports<'a>(
    docs: &'a Value,
    module: &'a Value,
    path: &str,
    exports: &mut Vec<(&'a Value, String, &'a Value)>,
) {
    for id in list(&module["inner"]["module"]["items"]) {
        let (name, id) = match variant(&item(docs, id)["inner"]) {
            ("use", it) if it["is_glob"] == true => {
                list_exports(docs, item(docs, &it["id"]), path, exports);
                continue;
            }
            ("use", it) => (&it["name"], &it["id"]),
            _ => (&item(docs, id)["name"], id),
        };
        let path = format!("{path}::{}", text(name));
        list_exports(docs, item(docs, id), &path, exports);
        exports.push((docs, path, id));
    }
}

struct Writer<'a> {
    syntax: Syntax<'a>,
    probes: &'a mut Vec<Probe>,
}

impl<'a> Writer<'a> {
    fn add(&mut self, subject: &str, code: String) {
        let code = (!self.syntax.is_unnameable.take()).then_some(code);
        self.probes.push(Probe { subject: subject.into(), code });
    }

    fn items(&self, ids: &'a Value) -> impl Iterator<Item = &'a Value> + use<'a> {
        let docs = self.syntax.docs;
        list(ids).iter().map(move |id| item(docs, id))
    }

    fn export(&mut self, path: &str, export: &'a Value) {
        self.add(path, format!("use {path};"));
        let (kind, it) = variant(&export["inner"]);
        let (parameters, clause) = self.syntax.generics(&[&it["generics"]]);
        let (head, own) = (format!("fn probe<{parameters}>"), format!("{path}<{parameters}>"));
        match kind {
            "struct" | "enum" => {
                let mut arms = self.arm(path, &it["kind"]);
                for case in self.items(&it["variants"]) {
                    let path = format!("{path}::{}", text(&case["name"]));
                    arms += &self.arm(&path, &case["inner"]["variant"]["kind"]);
                    // A type alias would allow the match, but not this.
                    self.probes.push(Probe { code: Some(format!("use {path};")), subject: path });
                }
                let code = format!("{head}(it: &{own}) {clause} {{ match *it {{ {arms} }} }}");
                self.add(&format!("the shape of {path}"), code.replace("Self", &own));
                for block in self.items(&it["impls"]) {
                    self.implementation(path, &block["inner"]["impl"], &clause);
                }
            }
            "type_alias" => {
                let ty = self.syntax.ty(&it["type"]);
                self.add(path, format!("{head}(it: Box<{own}>) -> Box<{ty}> {clause} {{ it }}"));
            }
            "trait" => self.public_trait(path, it),
            _ => self.member(path, export, "", &Value::Null),
        }
    }

    /// A match arm that names every public field, and checks its type.
    fn arm(&self, path: &str, shape: &'a Value) -> String {
        let (kind, it) = variant(shape);
        let (mut fields, mut checks) = (String::new(), String::new());
        for field in self.items(if kind == "tuple" { it } else { &it["fields"] }) {
            let (name, ty) = (text(&field["name"]), &field["inner"]["struct_field"]);
            if field.is_null() {
                fields += "_,";
                continue;
            }
            let label = if kind == "tuple" { String::new() } else { format!("r#{name}:") };
            fields += &format!("{label} ref field_{name},");
            checks += &format!("let _: *const {} = field_{name};", self.syntax.ty(ty));
        }
        // Here a type with no public name can stay `_`.
        self.syntax.is_unnameable.set(false);
        let rest = if it["has_stripped_fields"] == true { ".." } else { "" };
        match kind {
            "" => String::new(),
            _ if it.is_null() => format!("{path} => {{}}"),
            // Only a struct whose fields are all public can be matched as a tuple.
            "tuple" if list(it).contains(&Value::Null) => "_ => {}".into(),
            "tuple" => format!("{path}({fields}) => {{ {checks} }}"),
            _ => format!("{path} {{ {fields} {rest} }} => {{ {checks} }}"),
        }
    }

    /// `own_clause` has the type's own bounds, which rustdoc leaves out for Send and Sync.
    fn implementation(&mut self, path: &str, it: &'a Value, own_clause: &str) {
        let name = text(&it["trait"]["path"]).rsplit("::").next().unwrap_or_default();
        if !it["blanket_impl"].is_null()
            || it["is_negative"] == true
            || IGNORED_TRAITS.contains(&name)
        {
            return;
        }
        let own = self.syntax.ty(&it["for"]);
        if it["trait"].is_null() {
            for member in self.items(&it["items"]) {
                self.member(
                    &format!("{path}::{}", text(&member["name"])),
                    member,
                    &own,
                    &it["generics"],
                );
            }
            return;
        }
        let associated = self.items(&it["items"]).filter_map(|member| {
            let ty = &member["inner"].get("assoc_type")?["type"];
            Some(format!("{} = {},", text(&member["name"]), self.syntax.ty(ty)))
        });
        let bound = self.syntax.path(&it["trait"], &String::from_iter(associated));
        let (parameters, mut clause) = self.syntax.generics(&[&it["generics"]]);
        if it["is_synthetic"] == true {
            clause += own_clause.trim_start_matches("where");
        }
        let code = format!(
            "trait Probe<{parameters}>: Sized + {bound} {clause} {{}} impl<{parameters}> Probe<{parameters}> for {own} {clause} {{}}"
        );
        self.add(&format!("impl {name} for {path}"), code.replace("Self", &own));
    }

    /// A function or a constant, of the type `own` if that isn't empty.
    fn member(&mut self, path: &str, member: &Value, own: &str, outer: &Value) {
        let (kind, it) = variant(&member["inner"]);
        let name = if own.is_empty() {
            path.into()
        } else {
            format!("<{own}>::{}", text(&member["name"]))
        };
        let code = match kind {
            "constant" | "assoc_const" => {
                format!("const PROBE: {} = {name};", self.syntax.ty(&it["type"]))
            }
            "function" => {
                let arguments =
                    (0..list(&it["sig"]["inputs"]).len()).map(|index| format!("a{index},"));
                let wait = if it["header"]["is_async"] == true { ".await" } else { "" };
                let signature = self.signature("probe", it, outer, "a0");
                format!("{signature} {{ {name}({}){wait} }}", String::from_iter(arguments))
            }
            _ => return,
        };
        self.add(path, code.replace("Self", own));
        if !own.is_empty() && self.probes.last().is_some_and(|it| it.code.is_none()) {
            self.add(path, format!("fn probe() {{ let _ = {path}; }}"));
        }
    }

    /// A function's signature, with `receiver` as the name of its `self`.
    fn signature(&self, name: &str, it: &Value, outer: &Value, receiver: &str) -> String {
        let (mut parameters, clause) = self.syntax.generics(&[outer, &it["generics"]]);
        let (mut inputs, mut output) = (String::new(), self.syntax.ty(&it["sig"]["output"]));
        for (index, input) in list(&it["sig"]["inputs"]).iter().enumerate() {
            let mut ty = self.syntax.ty(&input[1]);
            // Without a real `self`, nothing would say that the result borrows from it.
            if input[0] == "self" && ty.starts_with("&'_") && receiver != "self" {
                (ty, output) = (ty.replacen("'_", "'own", 1), output.replace("'_", "'own"));
                parameters.insert_str(0, "'own,");
            }
            let name = if input[0] == "self" { receiver.into() } else { format!("a{index}") };
            inputs += &format!("{name}: {ty},");
        }
        let qualifiers = ["const", "async"]
            .map(|word| if it["header"][format!("is_{word}")] == true { word } else { "" });
        format!("{} fn {name}<{parameters}>({inputs}) -> {output} {clause}", qualifiers.join(" "))
    }

    /// Implements a trait once with every method, and once with only the required ones.
    fn public_trait(&mut self, path: &str, it: &'a Value) {
        for is_minimal in [false, true] {
            let methods = join(&it["items"], " ", |id| {
                let method = item(self.syntax.docs, id);
                let (name, it) = (text(&method["name"]), &method["inner"]["function"]);
                let is_left_out = is_minimal && it["has_body"] == true;
                if is_left_out {
                    String::new()
                } else {
                    self.signature(name, it, &Value::Null, "self") + "{ loop {} }"
                }
            });
            let bounds = self.syntax.bounds(&it["bounds"]);
            let code = format!(
                "struct Probe<T>(T); impl<T> {path} for Probe<T> where Self: {bounds} {{ {methods} }}"
            );
            self.add(&format!("an implementation of {path}"), code);
        }
        if it["is_dyn_compatible"] == true {
            self.add(&format!("dyn {path}"), format!("fn probe(_: &dyn {path}) {{}}"));
        }
    }
}
