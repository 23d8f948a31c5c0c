//! Finds and reads the `.deb` that `cargo xtask dist` makes.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use caravan_cli::fleet::FleetFile;
use caravan_cli::output;
use caravan_core::Printable;

/// The field that says which agents can read each other's data folders.
pub const DATA_FORMAT: &str = "Caravan-Data-Format";
const MAX_BYTES: u64 = 512 << 20;

/// The flag that names a package.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
pub struct Source {
    /// The package from `cargo xtask dist` [default: the caravan_*.deb beside the fleet file, or else in target/dist]
    #[arg(long, value_name = "FILE")]
    package: Option<PathBuf>,
}

pub struct Package {
    pub bytes: Vec<u8>,
    pub hash: blake3::Hash,
    pub version: String,
    pub architecture: String,
    /// What its agent writes to a data folder.
    pub data_format: Option<String>,
    /// The oldest C library that it runs on.
    pub glibc: Option<(u32, u32)>,
}

impl Source {
    pub fn open(&self, fleet: &FleetFile) -> anyhow::Result<Package> {
        let path = self.package.clone().map_or_else(|| find(fleet), Ok)?;
        let package = Package::read(&path).with_context(|| {
            format!("can't use {} (`cargo xtask dist` makes the package)", output::path(&path))
        })?;
        log::info!("using {}", output::path(&path));
        Ok(package)
    }
}

fn packages_in(folder: &Path) -> Vec<PathBuf> {
    let is_package = |entry: &fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        name.starts_with("caravan_") && name.ends_with(".deb")
    };
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.filter(is_package).map(|entry| entry.path()).collect()
}

fn find(fleet: &FleetFile) -> anyhow::Result<PathBuf> {
    let (built, made) = (Path::new("target/dist"), |it: &Path| it.metadata()?.modified());
    for folder in [&fleet.path.with_file_name(""), built] {
        match &packages_in(folder)[..] {
            [] => {}
            [only] => {
                if packages_in(built).iter().any(|other| made(other).ok() > made(only).ok()) {
                    log::warn!("target/dist has a later package; name it with --package");
                }
                return Ok(only.clone());
            }
            several => bail!(
                "{} holds {} packages; choose one with --package",
                output::path(folder),
                several.len()
            ),
        }
    }
    bail!(
        "there is no caravan_*.deb beside the fleet file or in target/dist; make one with `cargo xtask dist`, or name one with --package"
    )
}

impl Package {
    fn read(path: &Path) -> anyhow::Result<Self> {
        let mut bytes = Vec::new();
        let file = File::open(path)?;
        ensure!(file.metadata()?.is_file(), "it is not a file");
        ensure!(file.metadata()?.len() <= MAX_BYTES, "it is over 512 MiB");
        file.take(MAX_BYTES).read_to_end(&mut bytes)?;
        ensure!(bytes.starts_with(b"!<arch>\n"), "it is not a Debian package");
        let control = control(&bytes).ok().context("it is cut short or damaged")?;
        let value = |name| field(&control, name).map(|it| Printable(it.as_bytes()).to_string());
        let (Some("caravan"), Some(version), Some(architecture)) =
            (field(&control, "Package"), value("Version"), value("Architecture"))
        else {
            bail!("it is another program's package, or has been packed again");
        };
        let glibc =
            field(&control, "Depends").and_then(|it| release(it.split_once("libc6 (>=")?.1));
        let (hash, data_format) = (blake3::hash(&bytes), value(DATA_FORMAT));
        Ok(Self { bytes, hash, version, architecture, data_format, glibc })
    }

    /// Says why this package is not for a system of that `architecture`, if it isn't.
    pub fn misfit(&self, architecture: &str) -> Option<String> {
        let advice = match architecture {
            "armhf" => "flash a 64-bit system",
            _ => "name another with --package",
        };
        let (theirs, ours) = (Printable(architecture.as_bytes()), &self.architecture);
        (architecture != ours)
            .then(|| format!("its system is for {theirs}, and the package for {ours}; {advice}"))
    }
}

/// The package's description, if that is uncompressed. It fails unless every part is whole.
fn control(package: &[u8]) -> io::Result<String> {
    let (mut parts, mut control, mut has_data) = (ar::Archive::new(package), String::new(), false);
    while let Some(part) = parts.next_entry() {
        let (mut part, mut bytes) = (part?, Vec::new());
        if part.read_to_end(&mut bytes)? as u64 != part.header().size() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        has_data |= part.header().identifier().starts_with(b"data.tar");
        if part.header().identifier() == b"control.tar" {
            for file in tar::Archive::new(&bytes[..]).entries()? {
                let mut file = file?;
                if file.path()?.ends_with("control") {
                    file.read_to_string(&mut control)?;
                }
            }
        }
    }
    has_data.then_some(control).ok_or(io::ErrorKind::UnexpectedEof.into())
}

/// A field of a paragraph in dpkg's format.
pub fn field<'a>(paragraph: &'a str, name: &str) -> Option<&'a str> {
    paragraph.lines().find_map(|line| Some(line.strip_prefix(name)?.strip_prefix(':')?.trim()))
}

/// The first two numbers of a version such as `2.36-9+rpt2`.
pub fn release(version: &str) -> Option<(u32, u32)> {
    let mut numbers = version.trim().split(|letter: char| !letter.is_ascii_digit());
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}
