//! The balance as JSON.

use caravan_core::Name;
use caravan_core::balance::{Outcome, Step, Workload};
use caravan_policy::balance::{Accuracy, CostModel, Heat, Interference};
use caravan_policy::units::BytesPerSec;
use caravan_protocol::api::balance::Report;
use caravan_sim::load::BalancePolicy;
use serde_json::{Value, json};

use super::{ModelAccuracy, name};

pub fn of(report: &Report) -> Value {
    let (it, settings) = (&report.overview, report.overview.settings);
    let steps = |steps: &[Step]| Vec::from_iter(steps.iter().map(|each| step(report, each)));
    let done = |outcome: &Outcome| {
        let mut done = step(report, &outcome.step);
        done["seconds"] = json!(outcome.time.as_secs_f64());
        done["impact_ms"] = json!(outcome.impact.map(|seconds| 1e3 * seconds));
        done
    };
    let file = |(name, [read, written]): &(Name, [Heat; 2])| {
        json!({
            "name": String::from_utf8_lossy(name.as_bytes()),
            "read_bytes_per_second": read.rate.0,
            "written_bytes_per_second": written.rate.0,
        })
    };
    json!({
        "name": name(report, report.rover),
        "leader": name(report, it.leader),
        "policy": BalancePolicy(settings.strategy).to_string(),
        "imbalance": it.imbalance,
        "least_imbalance": it.least_imbalance,
        "threshold": settings.threshold,
        "latency_limit_ms": settings.latency_limit.map(|limit| 1e3 * limit.as_secs_f64()),
        "balancing": it.is_balancing,
        "rovers": Vec::from_iter(it.rovers.iter().map(|each| rover(report, each))),
        "under_way": steps(&it.under_way),
        "next": steps(&it.next),
        "moves": it.moves,
        "latest": Vec::from_iter(it.latest.iter().map(done)),
        "models": Vec::from_iter(ModelAccuracy::all(report).map(models)),
        "files": Vec::from_iter(report.files.iter().map(file)),
    })
}

fn rover(report: &Report, it: &Workload) -> Value {
    let Interference { cpu, io_wait, card, radio, temperature } = it.interference;
    json!({
        "name": name(report, it.rover),
        "served_bytes_per_second": it.load.0,
        "weight": it.weight,
        "latency_ms": it.latency.map(|latency| 1e3 * latency.as_secs_f64()),
        "cpu_percent": cpu,
        "io_wait_percent": io_wait,
        "card_percent": card,
        "radio_bytes_per_second": u64::from(radio) << 10,
        "celsius": (temperature > 0).then_some(temperature),
    })
}

fn step(report: &Report, it: &Step) -> Value {
    let contents = report.contents.get(&it.shard.stripe.bundle);
    json!({
        "file": contents.map(|(name, _)| String::from_utf8_lossy(name.as_bytes())),
        "stripe": it.shard.stripe.to_string(),
        "shard": it.shard.slot.to_string(),
        "bytes": it.bytes,
        "served_bytes_per_second": it.load.0,
        "from": name(report, it.from),
        "to": name(report, it.to),
        "cap_mbps": it.cap.map(BytesPerSec::mbps),
        "predicted_seconds": it.prediction.time,
        "predicted_impact_ms": 1e3 * it.prediction.impact,
    })
}

fn models(set: ModelAccuracy) -> Value {
    let Accuracy { moves, chosen, errors } = set.accuracy;
    let mut each = json!({ "used": set.scaled(errors.used), "mean": set.scaled(errors.mean) });
    for (model, error) in CostModel::ALL.into_iter().zip(errors.each) {
        each[model.to_string()] = json!(set.scaled(error));
    }
    json!({
        "predicts": if set.is_time { "time" } else { "impact" },
        "unit": if set.is_time { "percent" } else { "ms" },
        "between_groups": set.across,
        "moves": moves,
        "chosen": chosen.to_string(),
        "errors": each,
    })
}
