//! Reads a problem file, whose sites go by name and whose sizes may be any decimal number.

mod decimal;
mod record;

use std::collections::{BTreeSet, HashMap};
use std::io::{self, Read};
use std::iter::zip;

use caravan_cli::output::printable;
use caravan_input::text::Text;
use caravan_text::nearest;
use serde_json::Value;

use crate::problem::{Object, Problem, ProblemError, Rules, Side, Site, loads};
use crate::unit::SizeUnit;
use crate::{NoPlan, Plan, Step, Strategy};
use decimal::Decimal;
use record::{JsonEntry, JsonObject};

const LARGEST_FILE_MIB: u64 = 256;
/// How much of a wrong value a message quotes, in letters.
const QUOTED: usize = 40;
/// A capacity that was summed in floating point may be short of the true sum by one part in this.
const SUMMING_ERROR: u128 = 1_000_000_000_000;
const LAYOUTS: [Side; 2] = [|object| &object.from, |object| &object.to];

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error(transparent)]
    Unreadable(#[from] io::Error),
    #[error("it is over {LARGEST_FILE_MIB} MiB; split the problem")]
    TooLarge,
    #[error("it is empty; a problem is JSON with \"sites\", \"cost\" and \"objects\"")]
    Empty,
    #[error("it is not a problem in JSON: {0}")]
    Syntax(String),
    #[error("{place} is missing; it must be {expected}")]
    Missing { place: String, expected: &'static str },
    #[error("{place} is {found}; it must be {expected}")]
    Wrong { place: String, found: String, expected: &'static str },
    #[error("{place} is not a key; did you mean {meant}?")]
    Misspelt { place: String, meant: String },
    #[error("{place} names the unknown site \"{name}\"; {advice}")]
    UnknownSite { place: String, name: String, advice: String },
    #[error(transparent)]
    Problem(#[from] ProblemError),
}

impl FileError {
    fn wrong(place: String, found: &Value, expected: &'static str) -> Self {
        Self::Wrong { place, found: quote(&found.to_string()), expected }
    }

    fn syntax(error: &serde_json::Error, text: &str) -> Self {
        let line = text.lines().nth(error.line().saturating_sub(1)).unwrap_or_default();
        let there = &line[line.floor_char_boundary(error.column().saturating_sub(1))..];
        let advice = match there.starts_with("Infinity") || there.starts_with("NaN") {
            true => "; JSON has no such number (in cost, write null for no link)",
            false => "",
        };
        Self::Syntax(match there.trim() {
            "" => error.to_string(),
            there => format!("{error}, at `{}`{advice}", quote(there)),
        })
    }
}

fn quote(text: &str) -> String {
    match text.char_indices().nth(QUOTED) {
        Some((end, _)) => printable(&text[..end]) + "...",
        None => printable(text),
    }
}

/// A problem, and its numbers as they were written.
pub struct ProblemFile {
    pub problem: Problem,
    sizes: Vec<Decimal>,
    capacities: Vec<Decimal>,
}

impl ProblemFile {
    /// Reads `source`, which warnings call `name`.
    pub fn read(source: impl Read, name: &str) -> Result<Self, FileError> {
        let mut source = source.take((LARGEST_FILE_MIB << 20) + 1);
        let text = io::read_to_string(Text::new(&mut source, name))?;
        if source.limit() == 0 {
            return Err(FileError::TooLarge);
        } else if text.trim().is_empty() {
            return Err(FileError::Empty);
        }
        let top = serde_json::from_str(&text).map_err(|error| FileError::syntax(&error, &text))?;
        drop(text);
        let mut ignored = BTreeSet::new();
        let file = Self::interpret(top, &mut ignored)?;
        if !ignored.is_empty() {
            let keys = quote(&Vec::from_iter(ignored).join(", "));
            log::warn!("{name} has keys that the planner doesn't know, and ignores: {keys}");
        }
        Ok(file)
    }

    fn interpret(mut top: JsonObject, ignored: &mut BTreeSet<String>) -> Result<Self, FileError> {
        let keys = ["sites", "cost", "objects", "delete_cost", "min_copies"];
        JsonEntry::top(&top).check_keys(&keys, ignored)?;
        let mut list = |key: &str| {
            top.take_list(key).ok_or(FileError::Missing { place: key.into(), expected: "a list" })
        };
        let (site_records, object_records) = (list("sites")?, list("objects")?);
        let (mut sites, mut capacities, mut index) = (Vec::new(), Vec::new(), HashMap::new());
        for entry in JsonEntry::each("sites", &site_records) {
            entry.check_keys(&["name", "capacity"], ignored)?;
            let name = entry.required("name", "text in quotes", Value::as_str)?;
            capacities.push(entry.required("capacity", Decimal::CAPACITY, Decimal::capacity)?);
            if let Some(first) = index.insert(name, sites.len()) {
                let (second, name) = (sites.len(), printable(name));
                return Err(ProblemError::SameName { what: "sites", first, second, name }.into());
            }
            sites.push(Site { name: name.into(), capacity: 0 });
        }
        let (mut objects, mut sizes) = (Vec::new(), Vec::new());
        for entry in JsonEntry::each("objects", &object_records) {
            entry.check_keys(&["name", "size", "from", "to", "primary"], ignored)?;
            objects.push(object(&entry, &sites, &index)?);
            sizes.push(entry.required("size", Decimal::SIZE, Decimal::size)?);
        }
        let power = decimal::common_power(&sizes, &capacities);
        zip(&mut objects, &sizes).for_each(|(it, size)| it.size = size.rounded_up(power));
        zip(&mut sites, &capacities).for_each(|(it, room)| it.capacity = room.rounded_down(power));
        if power != 0 {
            for (site, load) in largest_loads(sites.len(), &objects).into_iter().enumerate() {
                if load - load / SUMMING_ERROR <= sites[site].capacity.into() {
                    let load = load.try_into().unwrap_or(u64::MAX);
                    sites[site].capacity = sites[site].capacity.max(load);
                }
            }
        }
        let (cost, rules) = (cost(&JsonEntry::top(&top))?, rules(&JsonEntry::top(&top))?);
        let problem = Problem { sites, cost, objects, rules, unit: SizeUnit::PowerOfTen(power) };
        Ok(Self { problem: Problem::checked(problem)?, sizes, capacities })
    }

    /// Plans it. A site filled to the last tenth can look overfull to a program that follows the
    /// plan in floating point, so such a plan gives way to one that leaves a little free.
    pub fn plan(&self, strategy: Strategy) -> Result<Plan, NoPlan> {
        let exact = crate::plan(&self.problem, strategy)?;
        if self.sizes.iter().all(|size| size.is_whole_in(0)) || self.fits_in_floats(&exact) {
            return Ok(exact);
        }
        let mut smaller = self.problem.clone();
        let loads = largest_loads(smaller.sites.len(), &smaller.objects);
        for (site, load) in smaller.sites.iter_mut().zip(loads) {
            site.capacity -= u64::from(load < site.capacity.into());
        }
        Ok(match crate::plan(&smaller, strategy) {
            Ok(plan) if self.fits_in_floats(&plan) => {
                Plan { optimal: exact.optimal && plan.cost <= exact.cost, ..plan }
            }
            _ => exact,
        })
    }

    fn fits_in_floats(&self, plan: &Plan) -> bool {
        let mut free: Vec<_> = self.capacities.iter().map(|capacity| capacity.value).collect();
        for (object, size) in self.problem.objects.iter().zip(&self.sizes) {
            object.from.iter().for_each(|&site| free[site] -= size.value);
        }
        plan.steps.iter().all(|&step| match step {
            Step::Copy { object, to, .. } => {
                free[to] -= self.sizes[object].value;
                free[to] >= 0.0
            }
            Step::Delete { object, site } => {
                free[site] += self.sizes[object].value;
                true
            }
        })
    }
}

/// By site, the larger of its loads before and after.
fn largest_loads(sites: usize, objects: &[Object]) -> Vec<u128> {
    let [before, after] = LAYOUTS.map(|side| loads(sites, objects, side));
    before.into_iter().zip(after).map(|(before, after)| before.max(after)).collect()
}

/// All but its size, which depends on the unit.
fn object(
    entry: &JsonEntry,
    sites: &[Site],
    index: &HashMap<&str, usize>,
) -> Result<Object, FileError> {
    let site = |key, value: &Value| {
        let wrong = || FileError::wrong(entry.place(key), value, "a site's name, in quotes");
        let name = value.as_str().ok_or_else(wrong)?;
        index.get(name).copied().ok_or_else(|| {
            let meant = nearest(name, sites.iter().map(|site| &*site.name)).map(printable);
            let advice =
                meant.map_or("add it to sites".into(), |it| format!("did you mean \"{it}\"?"));
            FileError::UnknownSite { place: entry.place(key), name: printable(name), advice }
        })
    };
    let list = |key| -> Result<Vec<_>, _> {
        let names = entry.required(key, "a list of sites' names", Value::as_array)?;
        names.iter().map(|name| site(key, name)).collect()
    };
    Ok(Object {
        name: entry.required("name", "text in quotes", Value::as_str)?.into(),
        from: list("from")?,
        to: list("to")?,
        primary: entry.optional("primary").map(|name| site("primary", name)).transpose()?,
        ..Object::default()
    })
}

fn cost(top: &JsonEntry) -> Result<Vec<Vec<Option<f64>>>, FileError> {
    let rows = top.required("cost", "a list with a row for each site", Value::as_array)?;
    let row = |(from, row): (usize, &Value)| {
        let wrong = || FileError::wrong(format!("cost[{from}]"), row, "a list of costs");
        let entry = |(to, cost): (usize, &Value)| match cost {
            Value::Null | Value::Number(_) => Ok(cost.as_f64()),
            _ => {
                let place = format!("cost[{from}][{to}]");
                Err(FileError::wrong(place, cost, "a number, or null for no link"))
            }
        };
        row.as_array().ok_or_else(wrong)?.iter().enumerate().map(entry).collect()
    };
    rows.iter().enumerate().map(row).collect()
}

fn rules(top: &JsonEntry) -> Result<Rules, FileError> {
    let mut rules = Rules::default();
    if top.optional("delete_cost").is_some() {
        rules.delete_cost = top.required("delete_cost", "a number", Value::as_f64)?;
    }
    if top.optional("min_copies").is_some() {
        let whole = |value: &Value| value.as_f64().filter(|it| *it >= 0.0 && it.fract() == 0.0);
        let expected = "a whole number that is not negative";
        rules.min_copies = top.required("min_copies", expected, whole)? as usize;
    }
    Ok(rules)
}
