//! `caravan balance`.

mod json;
mod text;

use std::io::Write;

use caravan_cli::output;
use caravan_cli::reach::Reach;
use caravan_core::RoverId;
use caravan_policy::balance::Accuracy;
use caravan_protocol::ClientError;
use caravan_protocol::api::balance::{self, Report};
use caravan_protocol::api::{Reply, Request};

#[derive(clap::Args)]
pub struct Args {
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reach: Reach,
}

pub async fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<()> {
    let client = args.reach.client().await?;
    let mut session = client.call(Request::Balance(balance::Request::Report)).await?;
    let Reply::Balance(balance::Reply::Report(mut report)) = session.next().await? else {
        return Err(ClientError::Unexpected.into());
    };
    report.overview.rovers.sort_by(|one, other| other.load.0.total_cmp(&one.load.0));
    if args.json { output::json(out, &json::of(&report)) } else { Ok(text::write(out, &report)?) }
}

fn name(report: &Report, rover: RoverId) -> String {
    let known = report.names.get(&rover);
    known.map_or_else(|| rover.to_string(), |name| output::printable(name))
}

/// One set of models: what it predicts, for which moves, and how well.
struct ModelAccuracy {
    is_time: bool,
    across: bool,
    accuracy: Accuracy,
}

impl ModelAccuracy {
    fn all(report: &Report) -> impl Iterator<Item = Self> {
        let kinds = [(false, true), (false, false), (true, true), (true, false)];
        kinds.into_iter().filter_map(|(across, is_time)| {
            let accuracy = report.overview.accuracy[usize::from(across)][usize::from(!is_time)];
            Some(Self { is_time, across, accuracy: accuracy? })
        })
    }

    /// In percent for time, and in milliseconds for impact.
    fn scaled(&self, error: f64) -> f64 {
        error * if self.is_time { 100.0 } else { 1000.0 }
    }
}
