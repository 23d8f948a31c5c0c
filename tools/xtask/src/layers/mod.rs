//! `cargo xtask layers`: checks that imports run one way, and that nothing uses a deprecated alias.

mod source;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use anyhow::ensure;

use self::source::{Modules, Scope};
use crate::metadata::{self, Package};

/// Folders of crates, lowest layer first. A crate belongs to the longest one that it is in, and
/// may depend on its own layer and on earlier ones.
const CRATE_LAYERS: [&[&str]; 4] =
    [&["firmware", "hal"], &["tools"], &["tools/lab"], &["tools/caravan", "tools/xtask"]];
/// The crates whose lib.rs lists its modules in layers, lowest first, with blank lines between.
/// The others must only have no circle.
const LAYERED_CRATES: [&str; 2] = ["caravan_agent", "caravan_core"];

/// For a top-level module and one that it imports from, the first place where it does.
type Imports<'a> = BTreeMap<(&'a str, String), String>;

pub fn run() -> anyhow::Result<()> {
    let root = crate::root()?;
    let mut packages = metadata::packages(&root, &["--no-deps"])?;
    packages.extend(metadata::packages(&root.join("tools/lab/fuzz"), &["--no-deps"])?);
    let problems = check(&root, &packages)?;
    problems.iter().for_each(|problem| eprintln!("{problem}"));
    ensure!(problems.is_empty(), "the imports above break the layers");
    println!("The imports of {} crates run one way, and none uses an alias.", packages.len());
    Ok(())
}

fn check(root: &Path, packages: &[Package]) -> anyhow::Result<Vec<String>> {
    let (mut problems, mut modules) = (Vec::new(), Modules::default());
    for package in packages {
        problems.extend(wrong_dependencies(root, package));
        for target in &package.targets {
            // Only a library can be imported, so the others get names that no path can spell.
            let (kind, file) = (&target.kind[0], &target.src_path);
            let name = match kind.as_str() {
                "lib" => target.name.clone(),
                _ => format!("{}'s {kind} {}", package.name, target.name),
            };
            let mut scope = Scope::default();
            scope.in_test = kind == "test";
            modules.read(&name, file, &file.with_file_name(""), scope)?;
        }
    }
    problems.extend(uses_of_aliases(&modules));
    for name in LAYERED_CRATES {
        let imports = imports_within(&modules, name);
        let lib = &modules.0.get(name).ok_or(anyhow::anyhow!("there is no crate {name}"))?.file;
        problems.extend(upward_imports(&imports, &fs::read_to_string(lib)?));
    }
    for name in modules.0.keys().filter(|name| !name.contains("::")) {
        problems.extend(circles(&imports_within(&modules, name)));
    }
    let root = format!("{}/", root.display());
    Ok(problems.iter().map(|problem| problem.replace(&root, "")).collect())
}

fn wrong_dependencies(root: &Path, package: &Package) -> Vec<String> {
    let layer = |path: &Path| {
        let holds = |folder: &&str| path.starts_with(root.join(folder));
        CRATE_LAYERS.iter().rposition(|folders| folders.iter().any(holds))
    };
    let (name, own) = (&package.name, layer(&package.manifest_path));
    let may_link_agent =
        name == "caravan" || package.manifest_path.starts_with(root.join("tools/lab"));
    let linked = package.dependencies.iter().filter(|it| it.kind.as_deref() != Some("dev"));
    let problems = linked.filter_map(|it| match layer(it.path.as_ref()?) {
        theirs if theirs > own => Some(format!(
            "{name} depends on {}, which is in a higher layer; move what it needs to a lower crate",
            it.name
        )),
        _ if it.name == "caravan-agent" && !may_link_agent => {
            Some(format!("{name} links caravan-agent; use caravan-protocol or caravan-config"))
        }
        _ => None,
    });
    problems.collect()
}

fn is_compat(path: &str) -> bool {
    path.split("::").nth(1) == Some("compat") && !path.starts_with("xtask")
}

/// rustc warns of a deprecated item, but not of a deprecated `pub use`.
fn uses_of_aliases(modules: &Modules) -> Vec<String> {
    let mut problems = Vec::new();
    for (name, module) in modules.0.iter().filter(|(name, _)| !is_compat(name)) {
        for it in &module.references {
            // A crate puts its aliases at their old paths by re-exporting them.
            let is_export = it.scope.in_pub_use && it.path.iter().any(|part| part == "compat");
            if !is_export && modules.follow(name, &it.path).iter().any(|step| is_compat(step)) {
                let (file, path) = (module.file.display(), it.path.join("::"));
                problems.push(format!("{file}:{}: {path} is a deprecated alias; use the name that compat.rs gives for it", it.line));
            }
        }
    }
    problems
}

/// The imports between a crate's top-level modules, outside tests and `compat`. What lib.rs itself
/// defines counts as the module `lib.rs`.
fn imports_within<'a>(modules: &'a Modules, library: &str) -> Imports<'a> {
    let mut imports = Imports::new();
    for (name, module) in &modules.0 {
        let [owner, from, ..] = name.split("::").collect::<Vec<_>>()[..] else { continue };
        if owner != library || is_compat(name) {
            continue;
        }
        for it in module.references.iter().filter(|it| !it.scope.in_test) {
            let steps = modules.follow(name, &it.path);
            let top_level = |step: &String| {
                let top = step.strip_prefix(library)?.strip_prefix("::")?.split("::").next()?;
                let is_module = modules.0.contains_key(&format!("{library}::{top}"));
                let to = if is_module { top } else { "lib.rs" };
                let is_import =
                    to != from && to != "compat" && (is_module || modules.0[library].defines(top));
                is_import.then(|| to.to_owned())
            };
            if let Some(to) = steps.iter().find_map(top_level) {
                imports.entry((from, to)).or_insert(format!(
                    "{}:{}",
                    module.file.display(),
                    it.line
                ));
            }
        }
    }
    imports
}

fn upward_imports(imports: &Imports, lib: &str) -> Vec<String> {
    let layer = |module: &str| {
        let declares = |line: &str| {
            line.split("//")
                .next()
                .is_some_and(|it| it.trim_end().ends_with(&format!("mod {module};")))
        };
        lib.split("\n\n").position(|group| group.lines().any(declares)).unwrap_or(usize::MAX)
    };
    let upward = imports.iter().filter(|((from, to), _)| layer(to) > layer(from));
    upward
        .map(|((from, to), place)| {
            format!("{place}: {from} imports from {to}, which is in a higher layer of lib.rs")
        })
        .collect()
}

/// Names each import from which other imports lead back.
fn circles(imports: &Imports) -> Vec<String> {
    let leads_to = |start: &str, end: &str| {
        let (mut seen, mut next) = (BTreeSet::new(), vec![start]);
        while let Some(module) = next.pop() {
            let onward = imports.keys().filter(|(from, to)| *from == module && seen.insert(to));
            next.extend(onward.map(|(_, to)| to.as_str()));
        }
        seen.iter().any(|it| *it == end)
    };
    let circular = imports.iter().filter(|((from, to), _)| leads_to(to, from));
    circular
        .map(|((from, to), place)| {
            format!("{place}: {from} imports from {to}, which is part of a circle")
        })
        .collect()
}
