//! Builds `caravand` for the Pi, with whichever toolchain this machine has.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, bail, ensure};

const TARGET: &str = "aarch64-unknown-linux-gnu";
const LINKER: &str = "aarch64-linux-gnu-gcc";
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const NO_TOOLCHAIN: &str = "\
found no way to build for aarch64. Install `cross` and start Docker or Podman; or, on Debian:
  dpkg --add-architecture arm64 && apt-get update
  apt-get install rustc-web libstd-rust-web-dev:arm64 gcc-aarch64-linux-gnu libc6-dev-arm64-cross";

pub fn run() -> anyhow::Result<()> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize()?;
    // A folder of its own, since another rustc would make cargo rebuild the host's build scripts.
    let build_dir =
        env::var_os("CARGO_TARGET_DIR").map_or(root.join("target"), PathBuf::from).join("pi");
    let mut build = toolchain(&root)?;
    build.args([
        "build",
        "--release",
        "--locked",
        "--package",
        "caravan-agent",
        "--target",
        TARGET,
    ]);
    // Every ARMv8-A processor has NEON, so naming the architecture compiles the codec's NEON path.
    build.arg("--target-dir").arg(&build_dir).env("RUST_REED_SOLOMON_ERASURE_ARCH", "armv8-a");
    let status =
        build.current_dir(&root).status().with_context(|| format!("can't run {build:?}"))?;
    ensure!(status.success(), "the aarch64 build failed");

    let dist = root.join("target/dist");
    fs::create_dir_all(&dist)?;
    let size = fs::copy(
        root.join(build_dir).join(TARGET).join("release/caravand"),
        dist.join("caravand"),
    )?;
    println!("{} ({:.1} MiB)", dist.join("caravand").display(), size as f64 / f64::from(1 << 20));
    Ok(())
}

/// The command that stands in for `cargo`.
fn toolchain(root: &Path) -> anyhow::Result<Command> {
    if works("cross", "--version") && (works("docker", "info") || works("podman", "info")) {
        let mut cross = Command::new("cross");
        cross.env("CROSS_CONFIG", root.join("cross.toml"));
        return Ok(cross);
    }
    let rustc = ["rustc", DEBIAN_RUSTC].into_iter().find(|rustc| has_target(rustc));
    let Some(rustc) = rustc.filter(|_| works(LINKER, "--version")) else { bail!(NO_TOOLCHAIN) };
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()));
    cargo.env("RUSTC", rustc).env("CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER", LINKER);
    // These name the outer toolchain's libraries, which the other rustc must not load.
    cargo.env_remove("LD_LIBRARY_PATH");
    Ok(cargo)
}

fn works(program: &str, argument: &str) -> bool {
    let status =
        Command::new(program).arg(argument).stdout(Stdio::null()).stderr(Stdio::null()).status();
    status.is_ok_and(|status| status.success())
}

/// Whether this compiler has the standard library for the Pi.
fn has_target(rustc: &str) -> bool {
    let asked = Command::new(rustc).args(["--print", "target-libdir", "--target", TARGET]).output();
    asked.is_ok_and(|output| Path::new(String::from_utf8_lossy(&output.stdout).trim()).is_dir())
}
