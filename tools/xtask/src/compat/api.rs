//! Checks that a program which uses all of the release's public Rust items still compiles.
//!
//! A compiler follows re-exports from other crates, as cargo-semver-checks doesn't.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, ensure};
use serde_json::Value;

use super::Checkout;
use super::caller::{self, Probe};
use super::syntax::{list, text};
use crate::programs::output_of;

pub fn check(old: &Checkout, new: &Checkout) -> anyhow::Result<()> {
    let probes = caller::probes(&documentation(old)?);
    let lines = probes.iter().enumerate().map(|(index, probe)| {
        format!("mod probe_{index} {{ {} }}\n", probe.code.as_deref().unwrap_or_default())
    });
    let program = old.target.join("caller.rs");
    fs::write(&program, String::from_iter(lines))?;
    compile(&program, &probes, old)
        .context("the generated program is wrong for the release itself")?;
    compile(&program, &probes, new)
        .context("code written for the release no longer compiles; add aliases to compat.rs")?;
    let (written, skipped): (Vec<_>, Vec<_>) = probes.iter().partition(|it| it.code.is_some());
    println!("{} uses of the release's Rust items still compile.", written.len());
    for Probe { subject, .. } in skipped {
        println!("  Checked by name only, since a type in it has no public name: {subject}");
    }
    Ok(())
}

/// rustdoc's JSON for each library.
fn documentation(release: &Checkout) -> anyhow::Result<Vec<Value>> {
    let (folder, done) = (release.target.join("doc"), release.target.join("documented"));
    if !done.exists() {
        let mut document = release.cargo(&["doc", "--workspace", "--lib", "--no-deps"]);
        output_of(document.env("RUSTDOC", crate::root()?.join("tools/xtask/rustdoc-json.sh")))?;
        fs::write(done, "")?;
    }
    let mut files: Vec<_> =
        fs::read_dir(folder)?.map(|it| Ok(it?.path())).collect::<anyhow::Result<_>>()?;
    files.retain(|file| file.extension().is_some_and(|it| it == "json"));
    files.sort();
    ensure!(!files.is_empty(), "rustdoc wrote no JSON");
    files.iter().map(|file| Ok(serde_json::from_slice(&fs::read(file)?)?)).collect()
}

/// Type-checks the program with every library that `cargo check` makes for the checkout.
fn compile(program: &Path, probes: &[Probe], against: &Checkout) -> anyhow::Result<()> {
    let mut check = against.cargo(&[
        "check",
        "--workspace",
        "--lib",
        "--message-format",
        "json-render-diagnostics",
    ]);
    let mut libraries = BTreeMap::new();
    for message in
        serde_json::Deserializer::from_slice(&output_of(&mut check)?).into_iter::<Value>()
    {
        let message = message?;
        // What is built for macros and build scripts has an .rlib as well.
        if let [file] = list(&message["filenames"])
            && text(file).ends_with(".rmeta")
        {
            libraries.insert(text(&message["target"]["name"]).to_owned(), text(file).to_owned());
        }
    }
    let mut rustc = Command::new("rustc");
    rustc.args([
        "--edition=2024",
        "--crate-type=lib",
        "--emit=metadata",
        "--error-format=short",
        "--allow=warnings",
    ]);
    rustc.args(libraries.iter().map(|(name, file)| format!("--extern={name}={file}")));
    rustc.arg("-L").arg(against.target.join("debug/deps"));
    let output = rustc.arg(program).arg("--out-dir").arg(&against.target).output()?;
    let explain = |line: &str| {
        let number: usize =
            line.strip_prefix(program.to_str()?)?.split(':').nth(1)?.parse().ok()?;
        Some(format!("{}: {line}\n", probes.get(number - 1)?.subject))
    };
    let said = String::from_utf8_lossy(&output.stderr);
    let errors = said.lines().map(|line| explain(line).unwrap_or(format!("{line}\n")));
    ensure!(output.status.success(), String::from_iter(errors));
    Ok(())
}
