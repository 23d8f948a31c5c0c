//! `caravan init`: a fleet file and a key, and a link by which other commands find them.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use caravan_cli::exit::Usage;
use caravan_cli::fleet::{self, AgentSettings, FILE_NAME, FleetError, FleetFile, quoted};
use caravan_cli::output::{self, count};
use caravan_protocol::{FleetKey, OperatorKey};
use serde_json::json;

/// What the file suggests, for the keys that aren't set.
const EXAMPLES: [(&str, &str); 6] = [
    ("gps", r#""/dev/serial0""#),
    ("imu", r#""i2c:1""#),
    ("battery", r#""ina219:1:0x40,empty=6.4,full=8.4""#),
    ("spool-remove", "true"),
    ("record", r#""/var/log/caravan""#),
    ("interface", r#""wlan0""#),
];

#[derive(clap::Args)]
pub struct Args {
    /// Each rover, as NAME or NAME=ADDRESS [default address: NAME.local, or 10.74.0.N with --adhoc]
    #[arg(value_name = "ROVER", value_parser = parse_rover)]
    rovers: Vec<(String, Option<String>)>,
    /// Have the rovers form their own Wi-Fi network, under the radio rules of this country, such as US
    #[arg(long, value_name = "COUNTRY", value_parser = fleet::parse_country)]
    adhoc: Option<String>,
    /// The account that `caravan deploy` logs in to [default: what ssh would use]
    #[arg(long, value_name = "NAME", value_parser = fleet::parse_user)]
    ssh_user: Option<String>,
    /// A setting for every rover's agent, such as gps=/dev/serial0; it may be given more than once
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_setting)]
    set: Vec<AgentSettings>,
    /// Where to write fleet.toml and the key; a fleet.key that is there already is kept
    #[arg(long, value_name = "DIR", default_value = ".")]
    dir: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

fn parse_rover(text: &str) -> Result<(String, Option<String>), String> {
    let Some((name, address)) = text.split_once('=') else {
        return Ok((fleet::parse_name(text)?, None));
    };
    // It is checked now, but goes into the file as it was typed.
    fleet::parse_address(address)?;
    Ok((fleet::parse_name(name)?, Some(address.to_owned())))
}

fn parse_setting(text: &str) -> Result<AgentSettings, String> {
    let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE")?;
    let mut setting = AgentSettings::default();
    setting.set(key, value).map(|()| setting)
}

pub fn run(args: &Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let mut settings = AgentSettings::default();
    args.set.iter().try_for_each(|setting| settings.add(setting)).map_err(Usage)?;
    let (text, file) = (draft(args, &settings), args.dir.join(FILE_NAME));
    FleetFile::parse(&text, &file).map_err(|error| match error {
        FleetError::Mistake(_, why) => Usage(why),
        other => Usage(other.to_string()),
    })?;
    let shown = output::path(&file);
    if file.symlink_metadata().is_ok() {
        bail!("{shown} exists already; edit it to add rovers, or start another fleet with --dir");
    }
    fs::create_dir_all(&args.dir).with_context(|| format!("can't write {shown}"))?;
    let key_file = args.dir.canonicalize()?.join("fleet.key");
    let is_new_key = !key_file.exists();
    if is_new_key {
        FleetKey::create(&key_file)?;
    } else {
        FleetKey::load(&key_file)?;
    }
    File::create_new(&file)
        .and_then(|mut file| file.write_all(text.as_bytes()).and_then(|()| file.sync_all()))
        .with_context(|| format!("can't write {shown}"))?;
    let fleet = FleetFile::load(&file)?;
    let link = make_usual(&fleet.path)
        .inspect_err(|why| {
            log::warn!("{why}; commands find this fleet in its folder, or with --fleet")
        })
        .ok();

    let operator = OperatorKey::beside(&key_file);
    if args.json {
        let describe =
            |rover: &fleet::RoverEntry| json!({ "name": rover.name, "address": rover.address });
        let result = json!({
            "fleet_file": fleet.path.to_string_lossy(),
            "key_file": key_file.to_string_lossy(),
            "operator_key_file": operator.exists().then(|| operator.to_string_lossy()),
            "link": link.as_ref().map(|link| link.to_string_lossy()),
            "rovers": Vec::from_iter(fleet.rovers.iter().map(describe)),
        });
        return output::json(out, &result);
    }
    let rovers = count(fleet.rovers.len() as u64, "rover");
    writeln!(out, "Wrote {}, with {rovers}.", output::path(&fleet.path))?;
    if is_new_key {
        writeln!(
            out,
            "Wrote fleet.key and fleet.key.operator beside it. Back both up, and keep them private."
        )?;
    } else {
        writeln!(out, "Kept the fleet.key that was there.")?;
    }
    if link.is_some() {
        writeln!(
            out,
            "Commands now use this fleet, in any folder that has no {FILE_NAME} of its own."
        )?;
    }
    let first = if fleet.rovers.is_empty() { "add rovers to the file; then " } else { "" };
    Ok(writeln!(
        out,
        "Next, {first}run `caravan provision` for each fresh card, or `caravan deploy` for rovers that are running."
    )?)
}

/// The file's text, with comments for whoever edits it.
fn draft(args: &Args, settings: &AgentSettings) -> String {
    let mut text = String::from(
        "# A Caravan fleet. After a change, `caravan deploy` brings the rovers up to date.\n\
         fleet-version = 1\nkey-file = \"fleet.key\"\n",
    );
    text += &match &args.ssh_user {
        Some(user) => format!("ssh-user = {}\n", quoted(user)),
        None => "#ssh-user = \"pi\"\n".to_owned(),
    };
    if let Some(country) = &args.adhoc {
        text += &format!(
            "\n# The rovers' own Wi-Fi. With mesh, batman-adv relays for those that are far apart.\n\
             [adhoc]\ncountry = {}\nssid = \"caravan-{:04x}\"\nchannel = 6\nmesh = false\n",
            quoted(country),
            crate::random() as u16
        );
    }
    text += "\n# Any flag of `caravan agent`, for every rover. Under a [[rover]], one is for it alone.\n";
    text += &format!("[agent]\n{settings}");
    // An ad-hoc network brings its own interface.
    let is_set = |key| settings.has(key) || (key == "interface" && args.adhoc.is_some());
    for (key, example) in EXAMPLES.into_iter().filter(|&(key, _)| !is_set(key)) {
        text += &format!("#{key} = {example}\n");
    }
    for (number, (name, address)) in (1..).zip(&args.rovers) {
        let host = fleet::host_name(name);
        let usual = match args.adhoc {
            Some(_) => format!("10.74.0.{number}"),
            None => format!("{host}.local"),
        };
        let address = quoted(address.as_ref().unwrap_or(&usual));
        text += &format!("\n[[rover]]\nname = {}\naddress = {address}\n", quoted(name));
        if args.adhoc.is_some() {
            text += &format!("#ssh = \"{host}.local\"  # to deploy over another network\n");
        }
    }
    if args.rovers.is_empty() {
        text += "\n#[[rover]]\n#name = \"r1\"\n#address = \"10.74.0.1\"\n";
    }
    text
}

/// Points the user's usual fleet file at this one. Only a link is ever replaced.
fn make_usual(file: &Path) -> Result<PathBuf, String> {
    let link = fleet::usual_place().ok_or("HOME is not set")?;
    let shown = output::path(&link).to_string();
    if link.canonicalize().is_ok_and(|target| target == file) {
        return Ok(link);
    }
    let former = fs::read_link(&link).ok();
    if former.is_none() && link.exists() {
        return Err(format!("{shown} is another fleet's file, and stays the usual one"));
    }
    let point = || {
        fs::create_dir_all(link.with_file_name(""))?;
        if former.is_some() {
            fs::remove_file(&link)?;
        }
        symlink(file, &link)
    };
    point().map_err(|error: io::Error| format!("can't make the link {shown}: {error}"))?;
    if let Some(former) = former {
        log::info!("the usual fleet was {}; --fleet still reaches it", output::path(&former));
    }
    Ok(link)
}
