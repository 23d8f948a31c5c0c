//! `caravan keygen` and `caravan rotate`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, bail};
use caravan_cli::output::{self, count};
use caravan_cli::reach::Target;
use caravan_core::Printable;
use caravan_protocol::{Client, FleetKey, OperatorKey, PlannedRover, RotationPlan};
use serde_json::{Value, json};

use crate::args::CommonArgs;

#[derive(clap::Args)]
pub struct KeygenArgs {
    /// Where to write it; the operator's key goes in FILE.operator, and no file is ever replaced
    file: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct RotateArgs {
    /// Shut out the rover with this id, or all that have had this name; it may be given more than once
    #[arg(long, value_name = "ROVER")]
    without: Vec<String>,
    /// Go ahead, if the list is still the one that was shown with this code [default: only show it]
    #[arg(long, value_name = "CODE")]
    confirm: Option<String>,
    /// The operator's key [default: the key file's name, with .operator added]
    #[arg(long, value_name = "FILE")]
    operator_key: Option<PathBuf>,
    #[command(flatten)]
    common: CommonArgs,
}

pub fn keygen(args: &KeygenArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    FleetKey::create(&args.file)?;
    let (file, operator) = (&args.file, OperatorKey::beside(&args.file));
    if args.json {
        let (file, operator) = (file.to_string_lossy(), operator.to_string_lossy());
        return output::json(out, &json!({ "key_file": file, "operator_key_file": operator }));
    }
    writeln!(out, "Wrote {}. Give every rover a copy, and nobody else.", output::path(file))?;
    Ok(writeln!(
        out,
        "Wrote {}. Keep it off the rovers: `caravan rotate` needs it to shut out a lost one.",
        output::path(&operator)
    )?)
}

pub async fn rotate(args: RotateArgs, out: &mut dyn Write) -> anyhow::Result<()> {
    let Target { address, key_file, key } = args.common.reach.target().await?;
    let operator = args.operator_key.unwrap_or_else(|| OperatorKey::beside(&key_file));
    let operator = OperatorKey::load(&operator, &key)
        .context("a rotation needs the operator's key, which --operator-key names")?;
    let plan = Client::new(address.clone(), &key).plan_rotation(&operator, &args.without).await?;
    let (code, generation) = (&plan.code, plan.generation);

    let mut old_file = None;
    if let Some(confirmed) = args.confirm {
        if !confirmed.trim().eq_ignore_ascii_case(code) {
            bail!(
                "the list of rovers is not the one that was shown with that code, so nothing was changed; leave out --confirm to see it again"
            );
        }
        // The file comes first: the fleet must never have a key that the operator lacks.
        let key = operator.sign(&plan);
        old_file = Some(key.replace(&key_file)?);
        Client::new(address, &key).status().await.with_context(|| {
            let file = output::path(&key_file);
            format!("the new key is in {file}, but the agent didn't confirm it; any command with that file, such as `caravan status`, delivers it")
        })?;
    }

    if args.common.json {
        let old_file = old_file.as_ref().map(|file| file.to_string_lossy());
        let rovers: Vec<_> = plan.rovers.iter().map(describe).collect();
        let result = json!({
            "rotated": old_file.is_some(),
            "generation": generation,
            "code": code,
            "rovers": rovers,
            "old_key_file": old_file,
        });
        return output::json(out, &result);
    }
    show(&plan, out)?;
    if let Some(old_file) = old_file {
        let (new, old) = (output::path(&key_file), output::path(&old_file));
        writeln!(
            out,
            "Rotated. Each of these rovers takes the key when it meets one that has it."
        )?;
        writeln!(out, "{new} now holds it: copy that to other laptops. The old key is in {old}.")?;
    } else {
        writeln!(
            out,
            "Nothing has changed yet. If every rover that gets the key is yours, run this again with --confirm {code}"
        )?;
    }
    Ok(())
}

fn describe(rover: &PlannedRover) -> Value {
    let PlannedRover { id, names, stays, is_new, .. } = rover;
    json!({ "id": id.to_string(), "names": names, "gets_key": stays, "new": is_new })
}

fn show(plan: &RotationPlan, out: &mut dyn Write) -> io::Result<()> {
    let staying = || plan.rovers.iter().filter(|rover| rover.stays);
    let row = |rover: &PlannedRover| {
        let names: Vec<_> =
            rover.names.iter().map(|name| Printable(name.as_bytes()).to_string()).collect();
        let has_namesake =
            staying().any(|other| other.id != rover.id && !other.names.is_disjoint(&rover.names));
        let fate = match rover.stays {
            false => "is shut out",
            true if has_namesake => "gets the key; CHECK THE ID, as another has this name",
            true if rover.is_new => "gets the key; new since the last rotation",
            true => "gets the key",
        };
        let names = if names.is_empty() { "-".to_owned() } else { names.join(" / ") };
        vec![names, rover.id.to_string(), fate.to_owned()]
    };
    let rovers = count(staying().count() as u64, "rover");
    writeln!(out, "Key generation {} goes to {rovers}, and to no other:\n", plan.generation)?;
    output::table(out, &["ROVER", "ID", ""], &plan.rovers.iter().map(row).collect::<Vec<_>>())?;
    writeln!(out)
}
