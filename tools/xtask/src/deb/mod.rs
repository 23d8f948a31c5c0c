//! Makes the Debian package. It needs no tool but `gzip`, so a Mac can make one too.

mod elf;
mod manual;
mod notices;
mod tree;

use std::fs::{self, File};
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::UNIX_EPOCH;

use anyhow::{Context, ensure};

use self::tree::{PLAIN, RUNNABLE, Tree};
use crate::programs::output_of;

const CONFIG: &str = "etc/caravan/caravan.toml";
/// Where each file of `systemd/` goes.
const SYSTEM_FILES: [(&str, &str, u32); 7] = [
    ("caravan.toml", CONFIG, PLAIN),
    ("caravan.toml", "usr/share/caravan/caravan.toml", PLAIN),
    ("caravand.service", "usr/lib/systemd/system/caravand.service", PLAIN),
    ("caravan-adhoc.service", "usr/lib/systemd/system/caravan-adhoc.service", PLAIN),
    ("adhoc.sh", "usr/lib/caravan/adhoc", RUNNABLE),
    ("sysusers.conf", "usr/lib/sysusers.d/caravan.conf", PLAIN),
    ("tmpfiles.conf", "usr/lib/tmpfiles.d/caravan.conf", PLAIN),
];

#[derive(clap::Args)]
pub struct Args {
    /// The agent
    #[arg(long, value_name = "FILE")]
    pub caravand: PathBuf,
    /// The host tool, whose architecture is the package's
    #[arg(long, value_name = "FILE")]
    pub caravan: PathBuf,
    /// A build of the host tool that runs on this machine, to write the manual with [default: --caravan]
    #[arg(long, value_name = "FILE")]
    pub host_tool: Option<PathBuf>,
    /// Where to leave the package, in place of earlier ones for its architecture
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
}

pub fn run(args: &Args) -> anyhow::Result<()> {
    let (caravand, caravan) = (read(&args.caravand)?, read(&args.caravan)?);
    let architecture = elf::architecture(&caravan).with_context(|| {
        format!("{} is no Linux program for arm64 or amd64", args.caravan.display())
    })?;
    ensure!(
        elf::architecture(&caravand).is_none_or(|other| other == architecture),
        "{} isn't for {architecture}, as the host tool is",
        args.caravand.display()
    );
    let glibc = elf::glibc(&caravand).max(elf::glibc(&caravan));

    let root = crate::root()?;
    let mut data = Tree::default();
    data.add("usr/bin/caravand", RUNNABLE, caravand);
    data.add("usr/bin/caravan", RUNNABLE, caravan);
    for (source, place, mode) in SYSTEM_FILES {
        data.add(place, mode, read(&root.join("systemd").join(source))?);
    }
    manual::add_help(&mut data, args.host_tool.as_ref().unwrap_or(&args.caravan))?;
    manual::add_docs(&mut data, &root)?;
    let processor = if architecture == "arm64" { "aarch64" } else { "x86_64" };
    let notices = notices::write(&root, &format!("{processor}-unknown-linux-gnu"))?;
    data.add("usr/share/doc/caravan/third-party-notices.txt", PLAIN, notices.into());
    let control = control(&root, architecture, glibc, data.kibibytes())?;

    // The same programs make the same package, which `caravan deploy` then knows to skip.
    let built = args.caravan.metadata()?.modified()?.duration_since(UNIX_EPOCH)?.as_secs();
    let package = pack(&control, &data, built)?;

    let ending = format!("_{architecture}.deb");
    fs::create_dir_all(&args.out)?;
    for (name, earlier) in files_in(&args.out)? {
        if name.starts_with("caravan_") && name.ends_with(&ending) {
            fs::remove_file(earlier)?;
        }
    }
    let file = args.out.join(format!("caravan_{}{ending}", version()));
    fs::write(&file, package)?;
    Ok(crate::show(&file)?)
}

/// To dpkg, only `~` makes 1.0.0-rc1 come before 1.0.0.
fn version() -> String {
    env!("CARGO_PKG_VERSION").replace('-', "~")
}

/// The package's description, and the scripts that dpkg runs.
fn control(root: &Path, architecture: &str, glibc: u32, kibibytes: usize) -> anyhow::Result<Tree> {
    let debian = root.join("tools/xtask/debian");
    let fields = String::from_utf8(read(&debian.join("control"))?)?
        .replace("@VERSION@", &version())
        .replace("@ARCHITECTURE@", architecture)
        .replace("@KIB@", &kibibytes.to_string())
        .replace("@GLIBC@", &format!("2.{glibc}"))
        .replace("@DATA_FORMAT@", &caravan_store::FORMAT.to_string());
    let mut control = Tree::default();
    control.add("control", PLAIN, fields.into());
    control.add("conffiles", PLAIN, format!("/{CONFIG}\n").into());
    for script in ["postinst", "prerm", "postrm"] {
        control.add(script, RUNNABLE, read(&debian.join(script))?);
    }
    Ok(control)
}

fn pack(control: &Tree, data: &Tree, modified: u64) -> anyhow::Result<Vec<u8>> {
    let mut package = ar::Builder::new(Vec::new());
    for (name, member) in [
        ("debian-binary", b"2.0\n".to_vec()),
        // Uncompressed, so that the host tool can read it without another library.
        ("control.tar", control.tar(modified)?),
        ("data.tar.gz", gzip(&data.tar(modified)?)?),
    ] {
        let mut header = ar::Header::new(name.into(), member.len() as u64);
        header.set_mode(0o100_000 | PLAIN);
        package.append(&header, &member[..])?;
    }
    Ok(package.into_inner()?)
}

fn files_in(folder: &Path) -> anyhow::Result<Vec<(String, PathBuf)>> {
    let describe = |it: fs::DirEntry| (it.file_name().to_string_lossy().into_owned(), it.path());
    Ok(fs::read_dir(folder)?.map(|entry| entry.map(describe)).collect::<Result<_, _>>()?)
}

fn read(file: &Path) -> anyhow::Result<Vec<u8>> {
    fs::read(file).with_context(|| format!("can't read {}", file.display()))
}

fn gzip(bytes: &[u8]) -> anyhow::Result<Vec<u8>> {
    let mut input: File = tempfile::tempfile()?;
    input.write_all(bytes)?;
    input.rewind()?;
    output_of(Command::new("gzip").arg("-n").stdin(input))
}
