//! All that one rover is given: the package, its settings, the fleet's key, and the script that
//! installs them.

use std::borrow::Cow;
use std::io;

use caravan_cli::fleet::{Adhoc, AgentSettings, FleetFile, RoverEntry, quoted};
use caravan_protocol::{DEFAULT_PORT, FleetKey};

use crate::package::Package;

const INSTALL: &str = include_str!("../rover/install.sh");
const PACKAGED_CONFIG: &str = include_str!("../../../systemd/caravan.toml");
const HEADING: &str = "# Written from the fleet file. The next `caravan deploy` replaces it.\n";

pub struct Bundle<'a> {
    /// Each file's name and contents, as `install.sh` expects them.
    pub files: Vec<(&'static str, Cow<'a, [u8]>)>,
    /// Differs whenever a file does.
    pub stamp: String,
}

impl<'a> Bundle<'a> {
    pub fn new(
        fleet: &FleetFile,
        rover: &RoverEntry,
        key: &FleetKey,
        package: &'a Package,
    ) -> Self {
        let settings = settings(fleet, rover);
        let texts = [
            ("caravan.toml", Some(format!("{HEADING}name = {}\n{settings}", quoted(&rover.name)))),
            // Not the key's file, into which someone may have pasted the operator's key too.
            ("fleet.key", Some(key.text())),
            ("adhoc.conf", fleet.adhoc.as_ref().and_then(|adhoc| wifi(adhoc, rover))),
            ("folders.conf", folders(&settings)),
        ];
        let (mut stamp, mut files) = (blake3::Hasher::new(), Vec::new());
        stamp.update(package.hash.as_bytes());
        for (name, text) in texts.into_iter().filter_map(|(name, text)| Some((name, text?))) {
            stamp.update(name.as_bytes()).update(text.as_bytes());
            files.push((name, text.into_bytes().into()));
        }
        let stamp = stamp.finalize().to_hex().to_string();
        files.push(("stamp", stamp.clone().into_bytes().into()));
        files.push(("caravan.deb", package.bytes[..].into()));
        // Last, so that a bundle that was cut short has nothing to run.
        files.push(("install.sh", INSTALL.as_bytes().into()));
        Self { files, stamp }
    }

    pub fn tar(&self) -> io::Result<Vec<u8>> {
        let mut archive = tar::Builder::new(Vec::new());
        for (name, contents) in &self.files {
            let mut header = tar::Header::new_gnu();
            header.set_mode(0o600);
            header.set_size(contents.len() as u64);
            archive.append_data(&mut header, name, &contents[..])?;
        }
        archive.into_inner()
    }
}

/// The rover's settings, over those that follow from its network, over the package's.
fn settings(fleet: &FleetFile, rover: &RoverEntry) -> AgentSettings {
    let mut usual = AgentSettings::parse(PACKAGED_CONFIG).expect("the packaged config is valid");
    let mut set = |key, value: &str| usual.set(key, value).expect("the fleet file was checked");
    if let Some(adhoc) = &fleet.adhoc {
        set("interface", if adhoc.mesh { "bat0" } else { &adhoc.interface });
    }
    if rover.address.starts_with('[') {
        set("listen", &format!("[::]:{}", rover.port()));
    } else if rover.port() != DEFAULT_PORT {
        set("listen", &format!("0.0.0.0:{}", rover.port()));
    }
    rover.settings.over(&usual)
}

/// The settings of `caravan-adhoc.service`.
fn wifi(adhoc: &Adhoc, rover: &RoverEntry) -> Option<String> {
    let Adhoc { interface, country, ssid, .. } = adhoc;
    let (frequency, ip) = (adhoc.frequency()?, rover.ip()?);
    let mesh = if adhoc.mesh { "yes" } else { "no" };
    // Every rover derives the same cell. Its leading 02 marks an address that no maker assigned.
    let hash = blake3::hash(ssid.as_bytes());
    let cell = String::from_iter(hash.as_bytes()[..5].iter().map(|byte| format!(":{byte:02x}")));
    Some(format!(
        "{HEADING}INTERFACE={interface}\nCOUNTRY={country}\nSSID={ssid}\nFREQUENCY={frequency}\n\
         CELL=02{cell}\nADDRESS={ip}/24\nMESH={mesh}\n"
    ))
}

/// An addition to the agent's unit, if it must write where its sandbox doesn't let it.
fn folders(settings: &AgentSettings) -> Option<String> {
    let is_in = |folder: &str, tops: &[&str]| {
        tops.iter().any(|top| std::path::Path::new(folder).starts_with(top))
    };
    let mut lines = String::new();
    for folder in settings.folders() {
        if !is_in(folder, &["/var/spool/caravan", "/var/log/caravan", "/var/lib/caravan"]) {
            lines += &format!("ReadWritePaths=\"-{folder}\"\n");
        }
        if is_in(folder, &["/home", "/root", "/run/user"]) {
            lines += "ProtectHome=read-only\n";
        }
        if is_in(folder, &["/tmp", "/var/tmp"]) {
            lines += "PrivateTmp=no\n";
        }
    }
    (!lines.is_empty()).then(|| format!("{HEADING}[Service]\n{lines}"))
}
