//! Batteries that a kernel driver already gauges, as on laptops and some HATs.

use std::fs;
use std::path::Path;

use caravan_policy::readings::Battery;

use crate::Health;

pub(super) const CLASS: &str = "/sys/class/power_supply";

/// Reads the supply of this `name` under `class`, or else the system's first battery.
pub(super) fn read(class: &Path, name: Option<&str>) -> Result<Battery, Health> {
    if let Some(name) = name {
        let supply = class.join(name);
        return battery(&supply).ok_or(Health::NoBattery(supply));
    }
    let entries = fs::read_dir(class).into_iter().flatten().flatten();
    let mut supplies: Vec<_> = entries.map(|entry| entry.path()).collect();
    supplies.sort();
    supplies
        .iter()
        .filter(|supply| matches!(attribute(supply, "type").as_deref(), Some("Battery" | "UPS")))
        // A gamepad's battery is listed too.
        .filter(|supply| attribute(supply, "scope").as_deref() != Some("Device"))
        .find_map(|supply| battery(supply))
        .ok_or_else(|| Health::NoBattery(class.to_owned()))
}

fn battery(supply: &Path) -> Option<Battery> {
    let number = |name| attribute(supply, name)?.parse::<u32>().ok().map(f64::from);
    let share = |now, full| Some(number(now)? / number(full).filter(|&full| full > 0.0)?);
    if number("present") == Some(0.0) {
        return None;
    }
    let charge = (number("capacity").map(|percent| percent / 100.0))
        .or_else(|| share("energy_now", "energy_full"))
        .or_else(|| share("charge_now", "charge_full"))?;
    let volts = number("voltage_now").map(|microvolts| microvolts / 1e6);
    Some(Battery { charge: charge.min(1.0), volts })
}

fn attribute(supply: &Path, name: &str) -> Option<String> {
    Some(fs::read_to_string(supply.join(name)).ok()?.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn add(class: &Path, name: &str, attributes: &str) {
        fs::create_dir(class.join(name)).unwrap();
        for (key, value) in attributes.split(' ').filter_map(|pair| pair.split_once('=')) {
            fs::write(class.join(name).join(key), format!("{value}\n")).unwrap();
        }
    }

    #[test]
    fn the_systems_battery_is_chosen_unless_another_is_named() {
        let class = tempfile::tempdir().unwrap();
        let class = class.path();
        add(class, "AC", "type=Mains online=1");
        add(class, "a-gamepad", "type=Battery scope=Device capacity=5");
        add(class, "bay", "type=Battery present=0 capacity=0");
        assert_eq!(read(class, None), Err(Health::NoBattery(class.to_owned())));

        add(class, "pack", "type=Battery capacity=62 voltage_now=7400000");
        add(class, "spare", "type=Battery charge_now=500 charge_full=2000");
        add(class, "worn", "type=Battery energy_now=41 energy_full=40");
        assert_eq!(read(class, None), Ok(Battery { charge: 0.62, volts: Some(7.4) }));
        assert_eq!(read(class, Some("spare")), Ok(Battery { charge: 0.25, volts: None }));
        assert_eq!(read(class, Some("worn")), Ok(Battery { charge: 1.0, volts: None }));
        assert_eq!(read(class, Some("AC")), Err(Health::NoBattery(class.join("AC"))));
    }
}
