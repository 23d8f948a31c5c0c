//! What processes have cost so far, from /proc.

use std::fs;

use anyhow::Context;

pub const MIB: f64 = (1 << 20) as f64;

/// Where a process's own times and its children's are, among the fields that follow its name.
const OWN: usize = 11;
const CHILDREN: usize = 13;

#[derive(Clone, Copy, Default)]
pub struct Resources {
    /// Summed over the processes, in user and kernel mode.
    pub cpu_seconds: f64,
    /// Summed likewise: the bytes that they have sent towards a disk.
    pub written: f64,
    /// The resident memory of the largest.
    pub memory_mib: f64,
    /// The most that any has ever had.
    pub peak_mib: f64,
}

impl Resources {
    pub fn of(processes: &[u32]) -> anyhow::Result<Self> {
        let mut usage = Self::default();
        for process in processes {
            let read = |file| {
                fs::read_to_string(format!("/proc/{process}/{file}"))
                    .context("a rover's process has ended")
            };
            let (stat, status, io) = (read("stat")?, read("status")?, read("io")?);
            usage.cpu_seconds += cpu_seconds(&stat, OWN);
            usage.written += field(&io, "write_bytes:")?;
            usage.memory_mib = usage.memory_mib.max(field(&status, "VmRSS:")? / 1024.0);
            usage.peak_mib = usage.peak_mib.max(field(&status, "VmHWM:")? / 1024.0);
        }
        Ok(usage)
    }

    /// With the CPU of the programs that the benchmark has run to their end.
    pub fn with_helpers(self) -> anyhow::Result<Self> {
        let helpers = cpu_seconds(&fs::read_to_string("/proc/self/stat")?, CHILDREN);
        Ok(Self { cpu_seconds: self.cpu_seconds + helpers, ..self })
    }

    /// What has been spent since `earlier`. Memory is as it is now.
    pub fn since(self, earlier: Self) -> Self {
        Self {
            cpu_seconds: self.cpu_seconds - earlier.cpu_seconds,
            written: self.written - earlier.written,
            ..self
        }
    }
}

fn cpu_seconds(stat: &str, place: usize) -> f64 {
    // The name comes second, and may hold spaces.
    let after_name = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
    let ticks: f64 = after_name.skip(place).take(2).flat_map(str::parse::<f64>).sum();
    ticks / rustix::param::clock_ticks_per_second() as f64
}

fn field(text: &str, name: &str) -> anyhow::Result<f64> {
    let value = text
        .lines()
        .find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok());
    value.with_context(|| format!("this kernel's /proc has no {name}"))
}
