//! Runs the fault simulation over a range of seeds, on all cores: `faults FIRST COUNT [BUG]`.
//!
//! It prints each seed that fails, and for a single seed everything that led up to that. `BUG` is the
//! name of a `SafetyBug` to plant.

use std::process::ExitCode;

use caravan_sim::fleet::SafetyBug;

fn main() -> ExitCode {
    let Some((first, count, bug)) = parse(&Vec::from_iter(std::env::args().skip(1))) else {
        eprintln!("usage: faults FIRST COUNT [BUG], where BUG is one of {:?}", SafetyBug::ALL);
        return ExitCode::from(2);
    };
    let violations = caravan_sim::faults::run_many(first..first.saturating_add(count), bug);
    for violation in &violations {
        if count == 1 {
            println!("{}", violation.story.join("\n"));
        }
        println!("seed {}: {}", violation.seed, violation.what);
    }
    println!("{} passed, {} failed", count - violations.len() as u64, violations.len());
    ExitCode::from(u8::from(!violations.is_empty()))
}

fn parse(args: &[String]) -> Option<(u64, u64, Option<SafetyBug>)> {
    let named = |name| SafetyBug::ALL.iter().copied().find(|bug| format!("{bug:?}") == name);
    let (first, count, bug) = match args {
        [first, count] => (first, count, None),
        [first, count, bug] => (first, count, Some(named(bug.as_str())?)),
        _ => return None,
    };
    Some((first.parse().ok()?, count.parse().ok()?, bug))
}
