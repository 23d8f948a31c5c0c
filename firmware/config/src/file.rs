//! The config file. Its keys become flags for clap, so the two can never drift apart.

use std::error::Error;
use std::path::Path;

use clap::{Arg, Args, Command, FromArgMatches};
use toml::{Table, Value};

use crate::flags::Flags;

/// The one key that is no flag.
const VERSION_KEY: &str = "config-version";

pub fn read(path: &Path) -> Result<Flags, String> {
    let text = caravan_text::read_file(path).map_err(|error| error.to_string())?;
    let mut flags = parse(&text)?;
    // A path in the file means the same wherever the agent is started from.
    let folder = path.parent().unwrap_or(path);
    let paths = [&mut flags.data_dir, &mut flags.key_file, &mut flags.record, &mut flags.spool.dir];
    for path in paths.into_iter().flatten() {
        *path = folder.join(&*path);
    }
    Ok(flags)
}

/// Says what an agent would find wrong in a config file with this text.
pub fn check_config(text: &str) -> Result<(), String> {
    parse(text).map(drop)
}

fn parse(text: &str) -> Result<Flags, String> {
    let table: Table =
        text.parse().map_err(|error: toml::de::Error| error.to_string().trim_end().to_owned())?;
    let command = Flags::augment_args(Command::new("config")).no_binary_name(true);
    let mut arguments = Vec::new();
    for (key, value) in &table {
        let name = key.to_lowercase().replace('_', "-");
        let name = if name == "peers" { "peer" } else { &name };
        if name == VERSION_KEY {
            if value.as_integer() != Some(1) {
                return Err(format!("this release reads only `{key} = 1`"));
            }
            continue;
        }
        let Some((_, flag)) = keys(&command).find(|&(known, _)| known == name) else {
            return Err(unknown_key(key, name, &command));
        };
        for value in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
            let value =
                scalar(value, flag).ok_or_else(|| format!("`{key}` must be text or a number"))?;
            // Each is tried alone first, so that an error can name the key as it was written.
            let argument = format!("--{name}={value}");
            if let Err(error) = command.clone().try_get_matches_from([&argument]) {
                let why = error.source().map_or(error.kind().to_string(), ToString::to_string);
                return Err(format!("`{key}` can't be {value:?}: {why}"));
            }
            arguments.push(argument);
        }
    }
    let matches = command.try_get_matches_from(arguments).map_err(|error| {
        let flag = error.get(clap::error::ContextKind::InvalidArg).map(ToString::to_string);
        format!("{} has more than one value", flag.unwrap_or_default())
    })?;
    Flags::from_arg_matches(&matches).map_err(|error| error.to_string())
}

/// The flags that a file may set, with their names.
fn keys(command: &Command) -> impl Iterator<Item = (&str, &Arg)> {
    let flags = command.get_arguments().filter_map(|flag| Some((flag.get_long()?, flag)));
    flags.filter(|&(name, _)| name != "config")
}

fn scalar(value: &Value, flag: &Arg) -> Option<String> {
    // A switch is a flag whose value may be left out.
    let is_switch = flag.get_num_args().is_some_and(|count| count.min_values() == 0);
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Integer(number) => Some(number.to_string()),
        Value::Float(number) => Some(number.to_string()),
        Value::Boolean(on) if is_switch => Some(on.to_string()),
        _ => None,
    }
}

fn unknown_key(key: &str, name: &str, command: &Command) -> String {
    let known: Vec<_> = keys(command).map(|(known, _)| known).collect();
    match caravan_text::nearest(name, known.iter().copied()) {
        Some(nearest) => format!("unknown key {key:?}; did you mean \"{nearest}\"?"),
        None => format!("unknown key {key:?}; the keys are {}", known.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_may_be_spelt_like_flags_or_like_variables() {
        let flags =
            parse("Data_Dir = 'd'\npeers = ['a', 'b:1']\ncapacity = '1 KiB'\nbeta = 1").unwrap();
        assert_eq!(flags.data_dir, Some("d".into()));
        assert_eq!(flags.peer, ["a:7410", "b:1"]);
        assert_eq!((flags.capacity, flags.beta), (Some(1024), Some(1.0)));
    }

    #[test]
    fn folders_and_the_key_are_found_beside_the_file() {
        let scratch = tempfile::tempdir().unwrap();
        let beside = |name| Some(scratch.path().join(name));
        let file = scratch.path().join("rover.toml");
        std::fs::write(&file, "data-dir = 'd'\nkey-file = 'k'\nspool = 's'\nrecord = '/r'")
            .unwrap();
        let Flags { data_dir, key_file, spool, record, .. } = read(&file).unwrap();
        assert_eq!([data_dir, key_file, spool.dir], ["d", "k", "s"].map(beside));
        assert_eq!(record, Some("/r".into()));
    }

    #[test]
    fn each_mistake_is_named() {
        for (text, expected) in [
            ("capcity = '1GiB'", r#"unknown key "capcity"; did you mean "capacity"?"#),
            ("[agent]\nname = 'a'", r#"unknown key "agent"; the keys are name, data-dir"#),
            ("capacity = 'lots'", r#"`capacity` can't be "lots": a size is"#),
            ("name = true", "`name` must be text"),
            ("name = ['a', 'b']", "--name <NAME> has more than one value"),
            ("name = r1", "line 1"),
            ("config-version = 2", "only `config-version = 1`"),
        ] {
            let message = parse(text).unwrap_err();
            assert!(message.contains(expected), "{text}: {message}");
        }
    }
}
