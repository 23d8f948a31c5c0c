//! The kernel's counters of how busy the machine is. Any that is missing reads as zero.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

use caravan_policy::balance::Interference;

/// Block devices that are memory.
const NO_CARDS: [&str; 3] = ["loop", "ram", "zram"];

/// Totals since the machine started.
pub struct Counters {
    /// The processors' ticks: all, idle, and idle while waiting for a disk.
    ticks: [u64; 3],
    /// The microseconds in which some task waited for a disk, if the kernel counts them.
    stalled: Option<u64>,
    /// The milliseconds that each disk has been busy.
    disks: BTreeMap<String, u64>,
    radio_bytes: u64,
    millidegrees: u64,
}

impl Counters {
    /// From `proc` and `sys` under `root`.
    pub fn read(root: &Path) -> Self {
        let text = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
        let [stat, pressure, disks, links] = ["stat", "pressure/io", "diskstats", "net/dev"]
            .map(|name| text(&Path::new("proc").join(name)));

        // A guest's time is counted twice from the ninth on.
        let all = sum(stat.lines().next().unwrap_or_default(), 1..9);
        let stalled =
            pressure.lines().next().and_then(|line| line.rsplit('=').next()?.parse().ok());
        let disk = |line: &str| {
            let name = line.split_whitespace().nth(2)?;
            let is_card = !NO_CARDS.iter().any(|kind| name.starts_with(kind));
            is_card.then(|| (name.to_owned(), sum(line, 12..13)))
        };

        let links = links.lines().filter_map(|line| line.trim().split_once(':'));
        let is_radio = |name| root.join(format!("sys/class/net/{name}/phy80211")).exists();
        let has_radio = links.clone().any(|(name, _)| is_radio(name));
        let counted =
            links.filter(|&(name, _)| if has_radio { is_radio(name) } else { name != "lo" });

        let zones = fs::read_dir(root.join("sys/class/thermal")).into_iter().flatten().flatten();
        let heat = |zone: fs::DirEntry| fs::read_to_string(zone.path().join("temp")).ok();
        Self {
            ticks: [all, sum(&stat, 4..6), sum(&stat, 5..6)],
            stalled,
            disks: disks.lines().filter_map(disk).collect(),
            radio_bytes: counted.map(|(_, line)| sum(line, 0..1) + sum(line, 8..9)).sum(),
            millidegrees: zones.filter_map(heat).map(|text| sum(&text, 0..1)).max().unwrap_or(0),
        }
    }

    /// How busy the machine was in the `span` since `earlier`. The busiest disk stands for the card.
    pub fn since(&self, earlier: &Self, span: Duration) -> Interference {
        let percent =
            |part: u64, whole: u128| (100 * u128::from(part) / whole.max(1)).min(100) as u8;
        let [all, idle, waiting] =
            [0, 1, 2].map(|at| self.ticks[at].saturating_sub(earlier.ticks[at]));
        let stalled = self.stalled.zip(earlier.stalled).map(|(now, then)| now.saturating_sub(then));
        let busy = |(name, now): (_, &u64)| Some(now.saturating_sub(*earlier.disks.get(name)?));
        let radio_bytes = self.radio_bytes.saturating_sub(earlier.radio_bytes);
        Interference {
            cpu: percent(all.saturating_sub(idle), all.into()),
            io_wait: stalled
                .map_or(percent(waiting, all.into()), |it| percent(it, span.as_micros())),
            card: percent(self.disks.iter().filter_map(busy).max().unwrap_or(0), span.as_millis()),
            radio: (radio_bytes as f64 / 1024.0 / span.as_secs_f64()) as u32,
            temperature: (self.millidegrees / 1000).min(255) as u8,
        }
    }
}

/// The sum of these columns, less any that is no number.
fn sum(line: &str, columns: std::ops::Range<usize>) -> u64 {
    let words = line.split_whitespace().take(columns.end).skip(columns.start);
    words.filter_map(|word| word.parse().ok()).fold(0, u64::saturating_add)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SPAN: Duration = Duration::from_secs(2);

    /// A Pi whose counters have each gone up by a fixed amount, `n` times.
    fn pi(n: u64, with_pressure: bool) -> Counters {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: String| {
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), text).unwrap();
        };
        let (user, idle, waiting) = (240 * n, 480 * n, 80 * n);
        write("proc/stat", format!("cpu  {user} 0 0 {idle} {waiting} 0 0 0 77 0\ncpu0 1 1 1 1\n"));
        let disk = |name, busy| format!(" 179 0 {name} 1 2 3 4 5 6 7 8 0 {} 9\n", busy * n);
        write("proc/diskstats", disk("zram0", 1900) + &disk("mmcblk0", 900) + &disk("sda", 10));
        let link = |name, bytes| format!("{name:>6}:{0} 1 0 0 0 0 0 0 {0} 1 0 0\n", bytes * n);
        let links = link("lo", 1 << 30) + &link("eth0", 1 << 28) + &link("wlan0", 1 << 20);
        write("proc/net/dev", format!("Inter-|   Receive\n face |bytes\n{links}"));
        write("sys/class/net/wlan0/phy80211", String::new());
        write("sys/class/thermal/thermal_zone0/temp", "61835\n".into());
        write("sys/class/thermal/thermal_zone1/temp", "-4000\n".into());
        if with_pressure {
            write(
                "proc/pressure/io",
                format!("some avg10=0.37 total={}\nfull total=1\n", 500_000 * n),
            );
        }
        Counters::read(root.path())
    }

    #[test]
    fn a_pi_s_counters_become_shares_and_rates() {
        let expected =
            Interference { cpu: 30, io_wait: 10, card: 45, radio: 1024, temperature: 61 };
        assert_eq!(pi(4, false).since(&pi(3, false), SPAN), expected);
        assert_eq!(pi(4, true).since(&pi(3, true), SPAN), Interference { io_wait: 25, ..expected });
    }

    #[test]
    fn counters_that_are_missing_or_start_again_read_as_zero() {
        let nothing = Counters::read(tempfile::tempdir().unwrap().path());
        assert_eq!(nothing.since(&pi(3, true), SPAN), Interference::default());
        assert_eq!(pi(1, true).since(&pi(3, true), SPAN).radio, 0);
    }
}
