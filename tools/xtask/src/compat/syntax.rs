//! Writes the types, bounds and generics of rustdoc's JSON as Rust that another crate can compile.

use std::cell::Cell;
use std::collections::BTreeMap;

use serde_json::Value;

pub struct Syntax<'a> {
    /// The JSON of the crate whose items are being written.
    pub docs: &'a Value,
    /// A public path for each of our items, by the path of its definition.
    pub public_paths: &'a BTreeMap<String, String>,
    /// Set once something has been written that no caller can name.
    pub is_unnameable: Cell<bool>,
}

/// The variant of one of rustdoc's enums, and what it holds.
pub fn variant(value: &Value) -> (&str, &Value) {
    match value.as_object().and_then(|it| it.iter().next()) {
        Some((name, content)) => (name, content),
        None => (text(value), &Value::Null),
    }
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub fn join(values: &Value, separator: &str, write: impl FnMut(&Value) -> String) -> String {
    Vec::from_iter(list(values).iter().map(write).filter(|it| !it.is_empty())).join(separator)
}

/// The path at which an item is defined, which may lead through private modules.
pub fn definition(docs: &Value, id: &Value) -> String {
    join(&docs["paths"][id.to_string()]["path"], "::", |part| text(part).into())
}

impl Syntax<'_> {
    pub fn ty(&self, ty: &Value) -> String {
        match variant(ty) {
            ("", _) => "()".into(),
            ("primitive" | "generic" | "lifetime", name) => text(name).replace("never", "!"),
            ("type", it) => self.ty(it),
            ("resolved_path", it) => self.path(it, ""),
            ("tuple", it) => format!("({})", join(it, "", |it| self.ty(it) + ",")),
            ("slice", it) => format!("[{}]", self.ty(it)),
            ("array", it) => format!("[{}; {}]", self.ty(&it["type"]), text(&it["len"])),
            ("impl_trait", it) => format!("(impl {})", self.bounds(it)),
            ("borrowed_ref", it) => {
                let access = if it["is_mutable"] == true { "mut" } else { "" };
                let lifetime = it["lifetime"].as_str().unwrap_or("'_");
                format!("&{lifetime} {access} {}", self.ty(&it["type"]))
            }
            ("dyn_trait", it) => {
                let traits = join(&it["traits"], " + ", |it| self.path(&it["trait"], ""));
                format!("(dyn {traits} + {})", text(&it["lifetime"]))
            }
            ("function_pointer", it) => {
                let inputs = join(&it["sig"]["inputs"], ", ", |it| self.ty(&it[1]));
                format!("fn({inputs}) -> {}", self.ty(&it["sig"]["output"]))
            }
            _ => self.unnameable(),
        }
    }

    /// A type's or a trait's path, with its arguments and then `more` of them.
    pub fn path(&self, path: &Value, more: &str) -> String {
        let defined = definition(self.docs, &path["id"]);
        let parts = Vec::from_iter(defined.split("::"));
        // Other crates export an item from their root, or from the top-level module that it is in.
        let name = match parts[..] {
            _ if self.public_paths.contains_key(&defined) => self.public_paths[&defined].clone(),
            ["alloc" | "core" | "std", module, .., name] => format!("std::{module}::{name}"),
            ["jiff", "civil", .., name] => format!("jiff::civil::{name}"),
            [owner, .., name] if !owner.starts_with("caravan") => format!("{owner}::{name}"),
            _ => return self.unnameable(),
        };
        let (kind, it) = variant(&path["args"]);
        if kind == "parenthesized" {
            let inputs = join(&it["inputs"], ", ", |it| self.ty(it));
            return format!("{name}({inputs}) -> {}", self.ty(&it["output"]));
        }
        let constraints = join(&it["constraints"], "", |it| match variant(&it["binding"]) {
            ("equality", ty) => format!("{} = {},", text(&it["name"]), self.ty(ty)),
            (_, bounds) => format!("{}: {},", text(&it["name"]), self.bounds(bounds)),
        });
        format!("{name}<{}{constraints}{more}>", join(&it["args"], "", |it| self.ty(it) + ","))
    }

    pub fn bounds(&self, bounds: &Value) -> String {
        join(bounds, " + ", |bound| match variant(bound) {
            ("trait_bound", it) if it["modifier"] == "maybe" => "?Sized".into(),
            ("trait_bound", it) => self.path(&it["trait"], ""),
            ("use", it) => format!("use<{}>", join(it, ", ", |it| text(variant(it).1).into())),
            (_, lifetime) => text(lifetime).into(),
        })
    }

    /// The parameters of these generics, lifetimes first, and their `where` clause.
    pub fn generics(&self, all: &[&Value]) -> (String, String) {
        let (mut lifetimes, mut types, mut clause) =
            (String::new(), String::new(), "where ".to_owned());
        for parameter in all.iter().flat_map(|it| list(&it["params"])) {
            let name = text(&parameter["name"]);
            match variant(&parameter["kind"]) {
                ("lifetime", _) => lifetimes += &format!("{name},"),
                // It stands for an `impl Trait` argument.
                ("type", it) if it["is_synthetic"] == true => {}
                ("type", it) => {
                    types += &format!("{name},");
                    clause += &format!("{name}: {},", self.bounds(&it["bounds"]));
                }
                _ => types += &self.unnameable(),
            }
        }
        for predicate in all.iter().flat_map(|it| list(&it["where_predicates"])) {
            let it = &predicate["bound_predicate"];
            clause += &format!("{}: {},", self.ty(&it["type"]), self.bounds(&it["bounds"]));
        }
        (lifetimes + &types, clause)
    }

    fn unnameable(&self) -> String {
        self.is_unnameable.set(true);
        "_".into()
    }
}
