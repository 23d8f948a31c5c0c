//! What is to be planned, checked once so that the rest can trust it.

use std::collections::HashMap;

use caravan_cli::output::printable;

use crate::unit::SizeUnit;

/// The cheapest routes between all sites take time that grows with the cube of this.
const MOST_SITES: usize = 2_000;
const MOST_OBJECTS: usize = 5_000_000;
/// Keeps every sum of sizes times costs finite.
pub(crate) const LARGEST_NUMBER: f64 = 1e100;

/// A place that holds copies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Site {
    /// What messages call it. No two sites share one.
    pub name: String,
    /// The bytes that the problem's objects may take here, those already here included.
    pub capacity: u64,
}

/// Something that is copied whole. Sites are given by their index.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Object {
    /// What messages call it. No two objects share one.
    pub name: String,
    /// The bytes in one copy.
    pub size: u64,
    /// The sites that hold it now.
    pub from: Vec<usize>,
    /// The sites that hold it in the end.
    pub to: Vec<usize>,
    /// A site whose copy is never deleted.
    pub primary: Option<usize>,
    /// Sites where a temporary copy may relay, but doesn't count towards `min_copies`. A site that
    /// is also in `from` or `to` always counts.
    pub uncounted: Vec<usize>,
}

impl Object {
    pub(crate) fn wanted_on(&self, site: usize) -> bool {
        self.to.binary_search(&site).is_ok()
    }

    pub(crate) fn counts_on(&self, site: usize) -> bool {
        self.uncounted.binary_search(&site).is_err()
    }

    /// The sites that want it, and aren't among the sorted `holders`.
    pub(crate) fn missing(&self, holders: &[usize]) -> Vec<usize> {
        self.to.iter().copied().filter(|site| holders.binary_search(site).is_err()).collect()
    }
}

/// What holds for every object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rules {
    /// The cost of deleting one byte; 0 by default.
    pub delete_cost: f64,
    /// The copies to keep throughout; 1 by default. It is never more than an object has before or
    /// after, so `usize::MAX` means the lesser of those two.
    pub min_copies: usize,
}

impl Default for Rules {
    fn default() -> Self {
        Self { delete_cost: 0.0, min_copies: 1 }
    }
}

/// Why something is not a [`Problem`]. Names in it are safe to print.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[expect(missing_docs, reason = "each message is its variant's documentation")]
pub enum ProblemError {
    #[error("there are {count} {what}, and the limit is {limit}; split the problem")]
    TooMany { what: &'static str, count: usize, limit: usize },
    #[error("{what}[{first}] and {what}[{second}] are both named {name}; rename one")]
    SameName { what: &'static str, first: usize, second: usize, name: String },
    #[error("cost has {rows} rows for {sites} sites; give it one row for each site")]
    Rows { rows: usize, sites: usize },
    #[error(
        "cost[{row}], the row of {site}, has {entries} entries for {sites} sites; give it one for \
         each site, with null for no link"
    )]
    Ragged { row: usize, site: String, entries: usize, sites: usize },
    #[error("{place} is {value:?}; it must be from 0 to {LARGEST_NUMBER:e}")]
    OutOfRange { place: String, value: f64 },
    #[error("{place} refers to site {site}, but there are only {sites} sites")]
    NoSuchSite { place: String, site: usize, sites: usize },
    #[error("{place} lists {site} twice; a site holds one copy at most")]
    SiteTwice { place: String, site: String },
    #[error("{place} leaves out the primary, {site}, whose copy is never deleted; add it there")]
    PrimaryLeaves { place: String, site: String },
    #[error(
        "the \"{side}\" layout doesn't fit: it puts {load} on site {site}, whose capacity is \
         {capacity}; raise that or put less there"
    )]
    Overfull { side: &'static str, site: String, load: String, capacity: String },
}

/// Sites, the links between them, and two layouts that both fit.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) sites: Vec<Site>,
    pub(crate) cost: Vec<Vec<Option<f64>>>,
    /// Their lists of sites are sorted.
    pub(crate) objects: Vec<Object>,
    pub(crate) rules: Rules,
    pub(crate) unit: SizeUnit,
}

impl Problem {
    /// Checks a problem. `cost[i][j]` is the cost of one byte from site i to site j, or `None` for
    /// no link; the diagonal is not used.
    pub fn new(
        sites: Vec<Site>,
        cost: Vec<Vec<Option<f64>>>,
        objects: Vec<Object>,
        rules: Rules,
    ) -> Result<Self, ProblemError> {
        Self::checked(Self { sites, cost, objects, rules, unit: SizeUnit::Byte })
    }

    pub(crate) fn checked(mut problem: Self) -> Result<Self, ProblemError> {
        check_names("sites", problem.sites.iter().map(|site| &*site.name), MOST_SITES)?;
        check_names("objects", problem.objects.iter().map(|it| &*it.name), MOST_OBJECTS)?;
        problem.check_costs()?;
        for object in &mut problem.objects {
            let Object { from, to, uncounted, .. } = object;
            uncounted.retain(|site| !from.contains(site) && !to.contains(site));
            [from, to, uncounted].into_iter().for_each(|sites| sites.sort_unstable());
        }
        (0..problem.objects.len()).try_for_each(|object| problem.check_object(object))?;
        problem.check_fit("from", |object| &object.from)?;
        problem.check_fit("to", |object| &object.to)?;
        Ok(problem)
    }

    /// The fewest counted copies that `object` may have. Its last one is needed as a source,
    /// whatever the rules allow.
    pub(crate) fn floor(&self, object: usize) -> usize {
        let Object { from, to, .. } = &self.objects[object];
        self.rules.min_copies.max(1).min(from.len()).min(to.len())
    }

    pub(crate) fn link(&self, from: usize, to: usize) -> f64 {
        self.cost[from][to].unwrap_or(f64::INFINITY)
    }

    pub(crate) fn site_name(&self, site: usize) -> String {
        printable(&self.sites[site].name)
    }

    pub(crate) fn object_name(&self, object: usize) -> String {
        printable(&self.objects[object].name)
    }

    /// A size as messages show it.
    pub(crate) fn amount(&self, size: impl Into<u128>) -> String {
        self.unit.show(size.into())
    }

    fn check_costs(&self) -> Result<(), ProblemError> {
        let sites = self.sites.len();
        let out_of_range = |value: f64| !(0.0..=LARGEST_NUMBER).contains(&value);
        if self.cost.len() != sites {
            return Err(ProblemError::Rows { rows: self.cost.len(), sites });
        }
        for (row, costs) in self.cost.iter().enumerate() {
            let site = self.site_name(row);
            if costs.len() != sites {
                return Err(ProblemError::Ragged { row, site, entries: costs.len(), sites });
            }
            if let Some(to) = costs.iter().position(|cost| cost.is_some_and(out_of_range)) {
                let place = format!("cost[{row}][{to}], from {site} to {},", self.site_name(to));
                return Err(ProblemError::OutOfRange { place, value: self.link(row, to) });
            }
        }
        match self.rules.delete_cost {
            value if out_of_range(value) => {
                Err(ProblemError::OutOfRange { place: "delete_cost".into(), value })
            }
            _ => Ok(()),
        }
    }

    fn check_object(&self, index: usize) -> Result<(), ProblemError> {
        let (object, sites) = (&self.objects[index], self.sites.len());
        let place = |field| place("objects", index, &object.name, field);
        let lists = [
            ("from", &object.from[..]),
            ("to", &object.to),
            ("primary", object.primary.as_slice()),
            ("uncounted", &object.uncounted),
        ];
        for (field, list) in lists {
            if let Some(&site) = list.last().filter(|&&site| site >= sites) {
                return Err(ProblemError::NoSuchSite { place: place(field), site, sites });
            }
        }
        for (field, list) in &lists[..2] {
            if let Some(pair) = list.windows(2).find(|pair| pair[0] == pair[1]) {
                let site = self.site_name(pair[0]);
                return Err(ProblemError::SiteTwice { place: place(field), site });
            }
        }
        match object.primary {
            Some(site) if object.from.contains(&site) && !object.wanted_on(site) => {
                Err(ProblemError::PrimaryLeaves { place: place("to"), site: self.site_name(site) })
            }
            _ => Ok(()),
        }
    }

    fn check_fit(&self, side: &'static str, holders: Side) -> Result<(), ProblemError> {
        let loads = loads(self.sites.len(), &self.objects, holders);
        let over = |&site: &usize| loads[site] > self.sites[site].capacity.into();
        let Some(site) = (0..loads.len()).find(over) else { return Ok(()) };
        let (load, capacity) = (self.amount(loads[site]), self.amount(self.sites[site].capacity));
        Err(ProblemError::Overfull { side, site: self.site_name(site), load, capacity })
    }
}

/// Picks one of an object's two layouts.
pub(crate) type Side = fn(&Object) -> &[usize];

/// What a layout puts on each site.
pub(crate) fn loads(sites: usize, objects: &[Object], holders: Side) -> Vec<u128> {
    let mut loads = vec![0; sites];
    for object in objects {
        holders(object).iter().for_each(|&site| loads[site] += u128::from(object.size));
    }
    loads
}

/// Says where a field is, as in `objects[3].size (map)`.
pub(crate) fn place(list: &str, index: usize, name: &str, field: &str) -> String {
    format!("{list}[{index}].{field} ({})", printable(name))
}

fn check_names<'a>(
    what: &'static str,
    names: impl ExactSizeIterator<Item = &'a str>,
    limit: usize,
) -> Result<(), ProblemError> {
    if names.len() > limit {
        return Err(ProblemError::TooMany { what, count: names.len(), limit });
    }
    let mut seen = HashMap::with_capacity(names.len());
    for (second, name) in names.enumerate() {
        if let Some(first) = seen.insert(name, second) {
            return Err(ProblemError::SameName { what, first, second, name: printable(name) });
        }
    }
    Ok(())
}
