//! A trial as people write it, in TOML.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use caravan_cli::output::{self, count, size};
use caravan_core::Code;
use caravan_protocol::api::CHUNK_LIMITS;
use caravan_protocol::api::trial::{Plan, TrialId};
use caravan_sim::{ScenarioError, SettingsFile};
use jiff::SignedDuration;

/// Each key, with its default and its meaning.
const KEYS: [(&str, &str, &str); 12] = [
    ("policies", "caravan, badp, random, storage", "The others are compared with the first"),
    (
        "rounds",
        "auto",
        "Each policy has one block in a round; auto is the first balanced 6 or more",
    ),
    ("delay", "30", "Seconds before the first block, in which the trial spreads"),
    ("block", "120", "Seconds under one policy"),
    ("rest", "auto", "Seconds without new files at the end of a block; auto is a third of it"),
    ("every", "60", "Seconds from one of a rover's files to its next"),
    ("rovers", "", "The names of those that store files; all by default"),
    ("file_size", "auto", "auto is one stripe"),
    ("chunk", "1MiB", "The size of a shard"),
    ("code", "3+2", "Data and parity shards"),
    ("scheme", "rs", "rs, hybrid or replicate"),
    ("keep", "false", "Whether files stay until `caravan trial clear`, or go with their block"),
];

/// Fewer give intervals too wide to show much.
const USUAL_ROUNDS: u32 = 6;

/// Every key at its default, as TOML.
pub fn template() -> String {
    blank().to_string()
}

/// Reads a plan, and gives it a new id.
pub fn read(path: &Path) -> anyhow::Result<Plan> {
    let settings = blank().read(path).map_err(|error| match error {
        ScenarioError::Unreadable(_, cause) => {
            anyhow!("can't read {}: {cause}; `caravan trial new` prints one", output::path(path))
        }
        other => other.into(),
    })?;
    let plan = interpret(&settings).with_context(|| output::path(path).to_string())?;
    if plan.rounds % plan.cycle() != 0 {
        let cycle = plan.cycle();
        log::warn!("the order of these policies is balanced only in a multiple of {cycle} rounds");
    }
    if plan.every > plan.block - plan.rest {
        log::warn!(
            "`every` is longer than a block less its `rest`, so some blocks may get no file"
        );
    }
    Ok(plan)
}

/// What a plan asks of the fleet, in a sentence or two.
pub fn describe(plan: &Plan) -> String {
    let writers = match plan.rovers.len() {
        0 => "Each rover".to_owned(),
        named => format!("Each of {}", count(named as u64, "named rover")),
    };
    format!(
        "{} of {} of {}, {} in all. {writers} stores {} every {} as {} {}, but not in a block's last {}.",
        count(plan.rounds, "round"),
        count(plan.policies.len() as u64, "block"),
        output::duration(plan.block),
        output::duration(plan.end()),
        size(plan.file_size),
        output::duration(plan.every),
        plan.scheme,
        plan.code,
        output::duration(plan.rest),
    )
}

fn blank() -> SettingsFile {
    SettingsFile::new(&KEYS, &["policies", "rovers"])
}

fn interpret(settings: &SettingsFile) -> anyhow::Result<Plan> {
    let (chunk, code): (_, Code) = (settings.size("chunk", CHUNK_LIMITS)?, settings.word("code")?);
    let (block, scheme) = (duration(settings, "block")?, settings.word("scheme")?);
    let policies: Result<_, String> = settings.list("policies").map(str::parse).collect();
    let file_size = settings.unless_auto("file_size", |key| settings.size(key, 1..=1 << 30))?;
    let mut plan = Plan {
        id: TrialId::random(),
        policies: policies.map_err(anyhow::Error::msg)?,
        rounds: 1,
        delay: duration(settings, "delay")?,
        block,
        rest: settings.unless_auto("rest", |key| duration(settings, key))?.unwrap_or(block / 3),
        every: duration(settings, "every")?,
        file_size: file_size.unwrap_or(chunk * u64::from(code.data())),
        code,
        chunk,
        scheme,
        rovers: settings.list("rovers").map(str::to_owned).collect(),
        keep: match &*settings.text("keep").to_lowercase() {
            "true" | "yes" => true,
            "false" | "no" => false,
            _ => bail!(settings.refuse("keep", "use true or false")),
        },
    };
    let rounds = settings.unless_auto("rounds", |key| settings.count(key, 1..=1000))?;
    plan.rounds = rounds.map_or(USUAL_ROUNDS.next_multiple_of(plan.cycle().max(1)), |it| it as u32);
    plan.check()?;
    Ok(plan)
}

fn duration(settings: &SettingsFile, key: &'static str) -> Result<Duration, ScenarioError> {
    let text = settings.text(key).to_lowercase();
    // 1:30 could be 90 seconds or 90 minutes.
    let with_unit = || Some(&text).filter(|it| !it.contains(':'))?.parse::<SignedDuration>().ok();
    let seconds = text.parse().ok().or_else(|| Some(with_unit()?.as_secs_f64()));
    (seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()))
        .filter(|&time| time <= Plan::LONGEST)
        .ok_or_else(|| {
            settings.refuse(key, r#"use seconds, or a time such as "2 min", up to a day"#)
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn open(bytes: impl AsRef<[u8]>) -> anyhow::Result<Plan> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, bytes)?;
        Ok(Plan { id: TrialId(1), ..read(file.path())? })
    }

    #[test]
    fn a_file_from_windows_in_other_spellings_is_the_same_trial() {
        let clean = "policies = ['caravan', 'random']\nblock = 120\nfile_size = 2048\nkeep = true\nrovers = ['Zoë, 2']";
        let typed = "\u{feff}\r\nPolicies = 'Caravan, RANDOM'\r\nblock = '2 Min'\r\nFile-Size = '2 kib'\r\nkeep = 'Yes'\r\nrovers = [' Zoë, 2']\r\n";
        let utf16 = Vec::from_iter(typed.encode_utf16().flat_map(u16::to_le_bytes));
        let plan = open(clean).unwrap();
        assert_eq!((plan.rounds, plan.rest.as_secs(), plan.rovers.len()), (6, 40, 1));
        assert_eq!([open(typed).unwrap(), open(utf16).unwrap()], [plan.clone(), plan]);
    }

    #[test]
    fn the_template_and_the_example_are_trials() {
        assert_eq!(open(template()).unwrap(), open("delay = 30").unwrap());
        assert_eq!(open(include_str!("../examples/desk.toml")).unwrap().blocks(), 32);
    }

    #[test]
    fn each_mistake_is_named() {
        for (text, expected) in [
            ("blocks = 5", r#"did you mean "block"?"#),
            ("policies = ['oracle']", r#"no policy is called "oracle""#),
            ("policies = ['badp', 'BADP']", "none twice"),
            ("policies = []", "at least one"),
            ("block = '1:30'", "use seconds"),
            ("block = -1", "use seconds"),
            ("block = 10\nrest = 10", "longer than its `rest`"),
            ("block = '5h'", "at most 24 hours"),
            ("every = 0", "`every` must be"),
            ("code = '3+0'", "without parity"),
            ("rounds = [1]", "must be text or a number"),
            ("", "it sets no key"),
            (&*"#".repeat(70_000), "check that it is the right file"),
        ] {
            let message = format!("{:#}", open(text).unwrap_err());
            assert!(message.contains(expected), "{text}: {message}");
        }
    }
}
