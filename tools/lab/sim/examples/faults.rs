//! Runs the fault simulation over a range of seeds: `faults FIRST COUNT`.
//!
//! It prints each seed that fails, and for a single seed everything that led up to that.

use std::process::ExitCode;

fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> =
        std::env::args().skip(1).map(|number| number.parse()).collect();
    let Ok(&[first, count]) = numbers.as_deref() else {
        eprintln!("usage: faults FIRST COUNT");
        return ExitCode::from(2);
    };
    let mut failed = 0;
    for violation in (first..first.saturating_add(count))
        .filter_map(|seed| caravan_sim::faults::run(seed, None).err())
    {
        if count == 1 {
            println!("{}", violation.story.join("\n"));
        }
        println!("seed {}: {}", violation.seed, violation.what);
        failed += 1;
    }
    println!("{} passed, {failed} failed", count - failed);
    ExitCode::from(u8::from(failed > 0))
}
