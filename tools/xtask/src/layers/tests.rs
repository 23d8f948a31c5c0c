use super::*;

const CORE: &str = "mod ids;\nmod name;\n\n// Above them.\npub mod mover;\n\nmod compat;\n
    pub use compat::*; pub use mover::{Mover as Mover, plan}; pub use name::Name; fn helper() {}";

/// The problems of a small workspace that has none, after these lines are added to its files.
fn problems(additions: &[(&str, &str)]) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let root = folder.path().canonicalize().unwrap();
    let append = |file: &str, text: &str| {
        let file = root.join(file);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(&file, fs::read_to_string(&file).unwrap_or_default() + text + "\n").unwrap();
    };
    let crates = ["firmware/core", "firmware/agent", "tools/kit", "tools/lab/sim"];
    append("Cargo.toml", &format!("[workspace]\nmembers = {crates:?}"));
    for folder in crates {
        let name = folder.rsplit('/').next().unwrap();
        append(&format!("{folder}/Cargo.toml"), &format!("[package]\nname = 'caravan-{name}'"));
        append(&format!("{folder}/src/lib.rs"), "");
    }
    for (file, text) in [
        ("lib", CORE),
        ("ids", "pub struct Id; #[cfg(test)] mod tests { use crate::Mover; }"),
        ("name", "use super::ids::Id; pub struct Name(Id);"),
        ("mover", "use crate::Name; pub struct Mover; pub use crate::compat::Desk;"),
        ("compat", "pub use crate::{Mover as Porter, Name as Desk};"),
    ] {
        append(&format!("firmware/core/src/{file}.rs"), text);
    }
    additions.iter().for_each(|(file, text)| append(file, text));
    check(&root, &metadata::packages(&root, &["--no-deps"]).unwrap()).unwrap()
}

#[track_caller]
fn assert_found(file: &str, text: &str, words: &str) {
    let found = problems(&[(file, text)]);
    assert!(found.iter().any(|it| it.contains(words)), "{text}: {found:#?}");
}

#[test]
fn imports_may_run_down_and_tests_may_import_anything() {
    let added = [
        ("tools/kit/Cargo.toml", "[dev-dependencies]\ncaravan-sim.path = '../lab/sim'"),
        (
            "tools/lab/sim/Cargo.toml",
            "[dependencies]\ncaravan-agent.path = '../../../firmware/agent'",
        ),
        ("firmware/core/src/mover.rs", "enum Task { Desk(Name) }"),
        ("tools/kit/src/lib.rs", "use caravan_core::{Name, mover::Mover}; struct Porter(Mover);"),
    ];
    assert_eq!(problems(&added), [""; 0]);
}

#[test]
fn a_dependency_on_a_higher_crate_is_found() {
    for (from, name, path, words) in [
        ("firmware/core", "kit", "tools/kit", "caravan-core depends on caravan-kit"),
        ("tools/kit", "sim", "tools/lab/sim", "caravan-kit depends on caravan-sim"),
        ("tools/kit", "agent", "firmware/agent", "caravan-kit links caravan-agent"),
    ] {
        let text = format!("[dependencies]\ncaravan-{name}.path = '../../{path}'");
        assert_found(&format!("{from}/Cargo.toml"), &text, words);
    }
}

#[test]
fn an_import_from_a_higher_module_is_found_however_it_is_written() {
    for text in [
        "use crate::mover::Mover;",
        "use crate::{ids, Mover};",
        "mod inner { use super::super::mover; }",
        "fn f() { println!(\"{}\", crate::plan()); }",
        "use super::*; fn f(_: Mover) {}",
    ] {
        assert_found(
            "firmware/core/src/name.rs",
            text,
            "name.rs:2: name imports from mover, which is in a higher",
        );
    }
    assert_found("firmware/core/src/name.rs", "use crate::helper;", "name imports from lib.rs");
}

#[test]
fn a_circle_within_a_layer_is_found() {
    assert_found(
        "firmware/core/src/ids.rs",
        "use crate::Name;",
        "ids imports from name, which is part of a circle",
    );
}

#[test]
fn a_circle_in_any_other_crate_is_found() {
    let text = "mod a { use crate::b; } mod b { use super::a; }";
    assert_found("tools/kit/src/lib.rs", text, "a imports from b, which is part of a circle");
}

#[test]
fn a_use_of_an_alias_is_found_in_any_crate_and_in_tests() {
    for (file, text) in [
        ("tools/kit/src/lib.rs", "use caravan_core::{Name, Porter};"),
        ("tools/kit/src/lib.rs", "use caravan_core::mover; fn f(_: mover::Desk) {}"),
        ("tools/kit/tests/all.rs", "use caravan_core::*; fn f(_: Porter) {}"),
        ("firmware/core/src/mover.rs", "#[cfg(test)] mod tests { use crate::Porter; }"),
    ] {
        assert_found(file, text, "is a deprecated alias");
    }
}
