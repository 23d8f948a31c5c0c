//! `caravan provision`: prepares a freshly flashed card on the laptop.
//!
//! The card's programs can't run here, so the rover's bundle is left on it with a unit that
//! installs that at the first boot. It needs no network then.

mod edits;
mod partition;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use caravan_cli::fleet::{FleetFileArg, RoverEntry, host_name};
use caravan_cli::output;
use caravan_core::Printable;
use caravan_protocol::FleetKey;
use serde_json::json;

use self::partition::Partition;
use crate::bundle::Bundle;
use crate::package::{DATA_FORMAT, Package, Source, field, release};

const UNIT: &str = "caravan-first-boot.service";
const UNIT_TEXT: &str = include_str!("../../rover/first-boot.service");
const BUNDLE: &str = "var/lib/caravan-deploy/first-boot";
const INSTALLED: &str = "var/lib/dpkg/status";

#[derive(clap::Args)]
pub struct Args {
    /// The rover that the card is for, by its name in the fleet file
    rover: String,
    /// Where the card's small partition is mounted, such as /media/you/bootfs
    boot: PathBuf,
    /// Where the card's large partition is mounted, such as /media/you/rootfs
    root: PathBuf,
    #[command(flatten)]
    source: Source,
    #[command(flatten)]
    fleet: FleetFileArg,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// A file of the card's own that is to change.
struct Edit<'a> {
    partition: &'a Partition,
    file: &'static str,
    text: String,
    purpose: String,
}

pub fn run(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let fleet = args.fleet.require()?;
    let rover = fleet.choose(std::slice::from_ref(&args.rover))?[0];
    let (key, package) = (FleetKey::load(&fleet.key_file)?, args.source.open(&fleet)?);
    let (boot, root) = partitions(args)?;
    check_system(&root, &package)?;
    let edits = plan(&boot, &root, rover)?;
    warn_of_other_names(&boot, &root, rover);

    root.fresh_folder(BUNDLE)?;
    for (name, contents) in &Bundle::new(&fleet, rover, &key, &package).files {
        root.write(&format!("{BUNDLE}/{name}"), 0o600, contents)?;
    }
    root.write(&format!("etc/systemd/system/{UNIT}"), 0o644, UNIT_TEXT.as_bytes())?;
    root.link(
        &format!("etc/systemd/system/multi-user.target.wants/{UNIT}"),
        &format!("../{UNIT}"),
    )?;
    for edit in &edits {
        edit.partition.write(edit.file, 0o644, edit.text.as_bytes())?;
    }

    let RoverEntry { name, address, .. } = rover;
    let changes = Vec::from_iter(edits.iter().map(|it| format!("{}: {}", it.file, it.purpose)));
    if args.json {
        let version = package.version;
        let result =
            json!({ "name": name, "address": address, "version": version, "changes": changes });
        return output::json(out, &result);
    }
    changes.iter().try_for_each(|change| writeln!(out, "{change}"))?;
    Ok(writeln!(
        out,
        "The card is ready, and installs Caravan {} when it boots. Unmount it, and put it in {name}.",
        package.version
    )?)
}

/// The boot and root partitions, in whichever order they were named.
fn partitions(args: &Args) -> anyhow::Result<(Partition, Partition)> {
    let is_boot = |it: &Partition| it.has("config.txt") && it.has("cmdline.txt");
    let mut named = [&args.boot, &args.root];
    if is_boot(&Partition::open(&args.root)?) {
        named.reverse();
    }
    let (boot, root) = (Partition::open(named[0])?, Partition::open(named[1])?);
    let advice = "check that the card is mounted there";
    let [boot_path, root_path] = named.map(|path| output::path(path));
    ensure!(
        is_boot(&boot),
        "{boot_path} has no config.txt and cmdline.txt, as a Pi's boot partition does; {advice}"
    );
    ensure!(
        root.has(INSTALLED),
        "{root_path} has no {INSTALLED}, as a Pi's root partition does; {advice}"
    );
    Ok((boot, root))
}

/// Refuses a system that the package wouldn't install on, while there is someone to tell.
fn check_system(root: &Partition, package: &Package) -> anyhow::Result<()> {
    let installed = String::from_utf8_lossy(&root.read(INSTALLED)?).into_owned();
    let about = |name, key| {
        let paragraph = installed.split("\n\n").find(|it| field(it, "Package") == Some(name));
        field(paragraph?, key)
    };
    let architecture = about("dpkg", "Architecture")
        .context("the card's list of packages is damaged; flash it again")?;
    if let Some(misfit) = package.misfit(architecture) {
        bail!("this card won't do: {misfit}");
    }
    ensure!(
        about("caravan", DATA_FORMAT).is_none_or(|it| Some(it) == package.data_format.as_deref()),
        "this card has been in use, with a release of another data format; boot it, and use `caravan deploy`"
    );
    match about("libc6", "Version").and_then(release).zip(package.glibc) {
        Some((has @ (major, minor), needs)) if has < needs => {
            let needs = format!("{}.{}", needs.0, needs.1);
            bail!(
                "this card won't do: its system has glibc {major}.{minor}, and the package needs {needs}; flash a newer one"
            )
        }
        _ => Ok(()),
    }
}

/// The card keeps a name that Raspberry Pi Imager has set, and the data of a rover that has run on it.
fn warn_of_other_names(boot: &Partition, root: &Partition, rover: &RoverEntry) {
    let text = |partition: &Partition, file| {
        String::from_utf8_lossy(&partition.read(file).unwrap_or_default()).into_owned()
    };
    let (name, host) = (&rover.name, host_name(&rover.name));
    let imager = text(boot, "firstrun.sh") + &text(boot, "user-data");
    let mut words = imager.split_whitespace();
    let set = words.find(|word| ["set_hostname", "hostname:"].contains(word)).and(words.next());
    if let Some(set) = set.filter(|set| !set.trim_matches(['"', '\'']).eq_ignore_ascii_case(&host))
    {
        let set = Printable(set.as_bytes());
        log::warn!(
            "Imager will name the machine {set} at its first boot, so {host}.local won't reach it"
        );
    }
    if let Some(old) = rover_in(&text(root, "etc/caravan/caravan.toml")).filter(|old| old != name) {
        let old = Printable(old.as_bytes());
        log::warn!(
            "this card has been {old}; as {name} it is a new rover to the fleet, with {old}'s shards"
        );
    }
}

/// The name in a config file that `provision` or `deploy` has written.
fn rover_in(config: &str) -> Option<&str> {
    config.lines().find_map(|line| line.strip_prefix("name = \"")?.strip_suffix('"'))
}

/// Works out every change before any is made.
fn plan<'a>(
    boot: &'a Partition,
    root: &'a Partition,
    rover: &RoverEntry,
) -> anyhow::Result<Vec<Edit<'a>>> {
    let text = |partition: &Partition, file: &str| {
        String::from_utf8(partition.read(file)?)
            .ok()
            .filter(|text| !text.contains('\0'))
            .with_context(|| format!("the card's {file} isn't UTF-8 text; save it as that"))
    };
    let mut planned = Vec::new();
    let mut edit = |partition, file, purpose: &str, change: &dyn Fn(&str) -> String| {
        let old = text(partition, file)?;
        let (text, purpose) = (change(&old), purpose.to_owned());
        if text != old {
            planned.push(Edit { partition, file, text, purpose });
        }
        anyhow::Ok(())
    };

    let setting = |key| rover.settings.get(key);
    let serial = setting("gps").is_some_and(edits::is_header_port);
    let i2c = ["imu", "battery"].into_iter().filter_map(setting).any(edits::is_on_i2c);
    let wanted = [serial.then_some("enable_uart=1"), i2c.then_some("dtparam=i2c_arm=on")];
    let lines = Vec::from_iter(wanted.into_iter().flatten());
    let purpose = match (serial, i2c) {
        (true, true) => "turned on the serial port and I2C",
        (true, false) => "turned on the serial port",
        (false, true) => "turned on I2C",
        (false, false) => "removed the lines for sensors that this rover doesn't have",
    };
    edit(boot, "config.txt", purpose, &|old| edits::firmware_config(old, &lines))?;
    if serial {
        let purpose = "took the login console off the serial port";
        edit(boot, "cmdline.txt", purpose, &edits::without_serial_console)?;
    }

    // A card that was prepared for another rover has that one's name, which must go too.
    let hostname = text(root, "etc/hostname").unwrap_or_default();
    let earlier = text(root, &format!("{BUNDLE}/caravan.toml")).unwrap_or_default();
    if edits::is_stock_name(&hostname)
        || rover_in(&earlier).is_some_and(|earlier| host_name(earlier) == hostname.trim())
    {
        let name = &host_name(&rover.name);
        let purpose = &format!("named the machine {name}");
        edit(root, "etc/hostname", purpose, &|_| format!("{name}\n"))?;
        if root.has("etc/hosts") {
            edit(root, "etc/hosts", purpose, &|old| edits::hosts(old, name))?;
        }
    }
    Ok(planned)
}
