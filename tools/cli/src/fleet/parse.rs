//! Reads a fleet file's text, and names the first mistake in it.

use std::collections::BTreeMap;
use std::path::Path;

use toml::{Table, Value};

use super::values::{Login, parse_address, parse_country, parse_name, parse_user, plain};
use super::{Adhoc, AgentSettings, FleetFile, MAX_ROVERS, RoverEntry, values};

const VERSION: u16 = 1;
const FLEET_KEYS: [&str; 6] = ["fleet-version", "key-file", "ssh-user", "agent", "adhoc", "rover"];
const ADHOC_KEYS: [&str; 5] = ["country", "ssid", "channel", "interface", "mesh"];
const ROVER_KEYS: [&str; 3] = ["name", "address", "ssh"];

pub fn fleet(text: &str, path: &Path) -> Result<FleetFile, String> {
    let mut keys = TomlTable::new(Value::Table(table(text)?))?;
    if keys.0.is_empty() {
        return Err("it is empty; remove it, and run `caravan init`".into());
    }
    keys.read("fleet-version", |text| match text.parse() {
        Ok(VERSION) => Ok(()),
        _ => Err(format!("this release reads only {VERSION}; upgrade caravan")),
    })?;
    keys.allow_only(&FLEET_KEYS)?;
    // A file from Windows may separate folders with backslashes.
    let key_file = keys.read("key-file", |text| Ok(text.replace('\\', "/")))?;
    let user = keys.read("ssh-user", parse_user)?;
    let shared = keys.section("agent", TomlTable::into_settings)?.unwrap_or_default();
    let adhoc = keys.section("adhoc", adhoc)?;

    let entries = match keys.0.remove("rover") {
        None => Vec::new(),
        Some(Value::Array(entries)) => entries,
        Some(_) => return Err("start each rover with [[rover]], in double brackets".into()),
    };
    if entries.len() > MAX_ROVERS {
        return Err(format!("it lists {} rovers, and the limit is {MAX_ROVERS}", entries.len()));
    }
    let mut rovers = Vec::new();
    for (number, entry) in (1..).zip(entries) {
        let unnamed = |why| format!("[[rover]] number {number}: {why}");
        let mut keys = TomlTable::new(entry).map_err(unnamed)?;
        let name = keys.require("name", parse_name).map_err(unnamed)?;
        let rover = rover(name.clone(), keys, user.as_ref(), &shared)
            .and_then(|rover| check_beside(rover, &rovers, adhoc.is_some()));
        rovers.push(rover.map_err(|why| format!("rover {name}: {why}"))?);
    }
    let key_file = path.with_file_name(key_file.as_deref().unwrap_or("fleet.key"));
    Ok(FleetFile { path: path.into(), key_file, adhoc, rovers })
}

fn rover(
    name: String,
    mut keys: TomlTable,
    user: Option<&String>,
    shared: &AgentSettings,
) -> Result<RoverEntry, String> {
    let address = keys.require("address", parse_address)?;
    let host = values::split_port(&address).0.to_owned();
    let mut login =
        keys.read("ssh", Login::parse)?.unwrap_or(Login { user: None, host, port: None });
    login.user = login.user.or(user.cloned());
    keys.0.keys().try_for_each(|key| refuse_typo(key, &ROVER_KEYS))?;
    Ok(RoverEntry { name, address, login, settings: keys.into_settings()?.over(shared) })
}

/// Checks a rover against those before it.
fn check_beside(
    rover: RoverEntry,
    others: &[RoverEntry],
    is_adhoc: bool,
) -> Result<RoverEntry, String> {
    let network = |rover: &RoverEntry| rover.ip().map(|ip| ip.to_bits() >> 8);
    if is_adhoc && !rover.ip().is_some_and(|ip| (1..255).contains(&ip.octets()[3])) {
        return Err("on an ad-hoc network its `address` is one that it takes, such as 10.74.0.1; \
                    a host's name can go in `ssh`"
            .into());
    }
    for other in others {
        let name = &other.name;
        if name.eq_ignore_ascii_case(&rover.name) {
            return Err("it is listed twice; give each rover its own name".into());
        }
        if other.address.eq_ignore_ascii_case(&rover.address)
            || (is_adhoc && other.ip() == rover.ip())
        {
            return Err(format!("{name} has that address too; give each rover its own"));
        }
        if is_adhoc && network(other) != network(&rover) {
            return Err(format!(
                "on an ad-hoc network its address must start with the same three numbers as {name}'s"
            ));
        }
    }
    Ok(rover)
}

fn adhoc(mut keys: TomlTable) -> Result<Adhoc, String> {
    const CHANNELS: &str = "use 1 to 13, or on 5 GHz 36, 40, 44, 48, 149, 153, 157, 161 or 165";
    keys.allow_only(&ADHOC_KEYS)?;
    let interface = keys.read("interface", |text| plain(text, 15, "an interface's name"))?;
    let mesh = |text: &str| text.to_lowercase().parse().map_err(|_| "write true or false".into());
    let adhoc = Adhoc {
        interface: interface.unwrap_or_else(|| "wlan0".into()),
        ssid: keys.require("ssid", |text| plain(text, 32, "a network's name"))?,
        channel: keys.read("channel", |it| it.parse().map_err(|_| CHANNELS.into()))?.unwrap_or(6),
        country: keys.require("country", parse_country)?,
        mesh: keys.read("mesh", mesh)?.unwrap_or(false),
    };
    match adhoc.frequency() {
        Some(_)
            if ["US", "CA"].contains(&&*adhoc.country) && (12..=13).contains(&adhoc.channel) =>
        {
            Err(format!("{} allows no channel {}; use 1 to 11", adhoc.country, adhoc.channel))
        }
        Some(_) => Ok(adhoc),
        None => Err(format!("`channel` can't be {}: {CHANNELS}", adhoc.channel)),
    }
}

pub fn table(text: &str) -> Result<Table, String> {
    const ADVICE: &str =
        r#"write lines such as name = "r1", with straight quotes and with / in paths"#;
    caravan_input::toml::parse(text).map_err(|(line, why)| format!("line {line}: {why}; {ADVICE}"))
}

/// Letter case makes no difference to a key, nor does `_` for `-`.
pub fn usual_spelling(key: &str) -> String {
    key.trim().chars().take(80).collect::<String>().to_lowercase().replace('_', "-")
}

/// Fails if `key` is nearly one of `known`.
fn refuse_typo(key: &str, known: &[&str]) -> Result<(), String> {
    match caravan_text::nearest(key, known.iter().copied()) {
        Some(meant) => Err(format!("unknown key {key:?}; did you mean \"{meant}\"?")),
        None => Ok(()),
    }
}

/// A table whose keys are taken out as they are read.
struct TomlTable(BTreeMap<String, Value>);

impl TomlTable {
    fn new(table: Value) -> Result<Self, String> {
        let Value::Table(table) = table else {
            return Err("it must be a heading, with its keys on the lines below".into());
        };
        let mut keys = BTreeMap::new();
        for (key, value) in table {
            let key = usual_spelling(&key);
            let value = match (keys.remove(&key), value) {
                (None, value) => value,
                // [[Rover]] and [[rover]] are two lists to TOML.
                (Some(Value::Array(first)), Value::Array(more)) => {
                    Value::Array([first, more].concat())
                }
                _ => return Err(format!("{key:?} is set twice; remove one")),
            };
            keys.insert(key, value);
        }
        Ok(Self(keys))
    }

    fn allow_only(&self, known: &[&str]) -> Result<(), String> {
        let Some(key) = self.0.keys().find(|key| !known.contains(&key.as_str())) else {
            return Ok(());
        };
        refuse_typo(key, known)?;
        Err(format!(
            "unknown key {key:?}; the keys here are {}, and an agent's settings go under [agent]",
            known.join(", ")
        ))
    }

    fn read<T>(
        &mut self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        let text = match self.0.remove(key) {
            None => return Ok(None),
            Some(Value::String(text)) => text.trim().to_owned(),
            Some(Value::Integer(number)) => number.to_string(),
            Some(Value::Boolean(on)) => on.to_string(),
            Some(_) => return Err(format!("`{key}` must be one value, with text in quotes")),
        };
        let start: String = text.chars().take(80).collect();
        parse(&text).map(Some).map_err(|why| format!("`{key}` can't be {start:?}: {why}"))
    }

    fn require<T>(
        &mut self,
        key: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<T, String> {
        let Some(value) = self.read(key, parse)? else {
            self.0.keys().try_for_each(|other| refuse_typo(other, &[key]))?;
            return Err(format!("`{key}` is missing; add it"));
        };
        Ok(value)
    }

    fn section<T>(
        &mut self,
        key: &str,
        parse: impl FnOnce(Self) -> Result<T, String>,
    ) -> Result<Option<T>, String> {
        let section = self.0.remove(key).map(|table| Self::new(table).and_then(parse));
        section.transpose().map_err(|why| format!("[{key}]: {why}"))
    }

    fn into_settings(self) -> Result<AgentSettings, String> {
        let mut settings = AgentSettings::default();
        self.0.into_iter().try_for_each(|(key, value)| settings.insert(&key, value))?;
        Ok(settings)
    }
}
