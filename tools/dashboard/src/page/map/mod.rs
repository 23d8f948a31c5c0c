//! The map: rovers, their groups and their links, drawn from the bottom layer up.

mod labels;
mod layout;
mod shapes;

use caravan_cli::output::whole_seconds;
use caravan_policy::units::Metres;
use caravan_protocol::api::Link;
use maud::{Markup, html};

use self::labels::{LINE, Labels, shortened};
use self::layout::{Ground, MapLayout};
use self::shapes::{Point, Rect, hull, path, point, xy};
use super::parts::{Tone, absence, bandwidth, distance, head, hue};
use super::rovers::STANDING;
use crate::fleet::FleetView;

/// In a larger fleet, all links together would hide everything, so only the chosen rover's show.
const MOST_FULLY_LINKED: usize = 12;
/// A link shows as sending for this long after a shard has crossed it.
const SENDING_SECONDS: f64 = 2.0;
/// Of such links, only the busiest do.
const MOST_SENDING: usize = 5;

struct Map<'a> {
    fleet: &'a FleetView,
    chosen: Option<usize>,
    layout: MapLayout,
}

pub fn card(fleet: &FleetView, chosen: Option<usize>, width: f64) -> Markup {
    let map = Map { fleet, chosen, layout: MapLayout::new(fleet, width) };
    let MapLayout { size, ground, .. } = &map.layout;
    let remark = match ground {
        Some(_) => "north is up",
        None if fleet.rovers.is_empty() => "",
        None => "too few positions, so not to scale",
    };
    html! {
        (head("Map", Some(remark)))
        svg.map viewBox={ "0 0 " (xy(*size)) } role="img"
            aria-label="The rovers and their links, which the tables below also list" {
            g { @if let Some(ground) = ground { (map.ground(ground)) } }
            g { (map.tray()) }
            g { (map.groups()) }
            g { (map.links()) }
            g { (map.sending()) }
            g { @for index in 0..fleet.rovers.len() { (map.marker(index)) } }
            g { (map.labels()) }
        }
        ul.legend {
            @for group in &fleet.groups {
                li {
                    span class={ "dot " (hue(fleet, Some(group))) } {}
                    "group " bdi { (group) }
                }
            }
            @for (class, words) in
                [("good", "steady"), ("fair", "fading"), ("bad", "breaking"), ("sending", "sending")]
            {
                li { span class={ "stroke " (class) } {} (words) }
            }
        }
    }
}

impl Map<'_> {
    /// The grid, its scale, and the rovers' trails.
    fn ground(&self, ground: &Ground) -> Markup {
        let (width, height) = (self.layout.size.x, self.layout.tray_top);
        let (side, origin) =
            (ground.square().0 * ground.pixels_per_metre, ground.pixel(ground.origin));
        let lines = |start: f64, end: f64| {
            let all = (0..).map(move |index| start.rem_euclid(side) + f64::from(index) * side);
            all.take_while(move |&at| at < end)
        };
        let grid: String = (lines(origin.x, width).map(|x| format!("M{x:.1} 0V{height}")))
            .chain(lines(origin.y, height).map(|y| format!("M0 {y:.1}H{width}")))
            .collect();
        html! {
            path.grid d=(grid) {}
            g.scale transform={ "translate(" (xy(point(16.0, height - 12.0))) ")" } {
                path d=(format!("M0 -4V0H{side:.1}V-4")) {}
                text x=(format!("{:.1}", side + 6.0)) { (distance(ground.square())) }
            }
            @for rover in &self.fleet.rovers {
                path class={ "trail " (hue(self.fleet, rover.group.as_ref())) }
                    d=(path(rover.trail.iter().map(|&place| ground.pixel(place)))) {}
            }
        }
    }

    fn tray(&self) -> Markup {
        let MapLayout { size, tray_top, ground, .. } = &self.layout;
        html! {
            @if size.y > *tray_top {
                rect.tray y=(tray_top) width=(size.x) height=(size.y - tray_top) {}
                text.caption x="16" y=(tray_top + 19.0) {
                    @if ground.is_some() { "No position" } @else { "Out of reach" }
                }
            }
        }
    }

    fn groups(&self) -> Markup {
        let outline = |group| {
            let members = (self.fleet.rovers.iter().enumerate()).filter(|&(at, it)| {
                it.group.as_ref() == Some(group) && !self.layout.is_in_tray(at)
            });
            let corners = hull(members.map(|(at, _)| self.layout.spots[at]).collect());
            (!corners.is_empty()).then(|| path(corners) + "Z")
        };
        html! {
            @for group in &self.fleet.groups {
                path class={ "group " (hue(self.fleet, Some(group))) } d=[outline(group)] {}
            }
        }
    }

    /// The chosen rover's links, each with its other end.
    fn chosen_links(&self) -> impl Iterator<Item = (usize, usize, &Link)> {
        (0..self.fleet.rovers.len())
            .filter_map(|to| Some((self.chosen?, to, self.fleet.link(self.chosen?, to)?)))
    }

    fn links(&self) -> Markup {
        let is_small = self.fleet.rovers.len() <= MOST_FULLY_LINKED;
        let is_other = |&(&(from, to), _): &(&(usize, usize), _)| {
            let is_once = from < to || !self.fleet.links.contains_key(&(to, from));
            is_small && is_once && ![Some(from), Some(to)].contains(&self.chosen)
        };
        html! {
            @for (&(from, to), link) in self.fleet.links.iter().filter(is_other) {
                path class={ "link " (Tone::of_link(link)) } d=(self.way(from, to)) {}
            }
            @for (from, to, link) in self.chosen_links() {
                path class={ "link chosen " (Tone::of_link(link)) } d=(self.way(from, to)) {}
            }
        }
    }

    fn sending(&self) -> Markup {
        let flows = self.fleet.flows.iter().filter(|&(&(_, to), flow)| {
            let has_just_sent = matches!(flow.last, Some((Ok(()), ..SENDING_SECONDS)));
            self.fleet.rovers[to].is_here() && (has_just_sent || !flow.running.is_empty())
        });
        let mut flows: Vec<_> = flows.collect();
        flows.sort_by_key(|(_, flow)| std::cmp::Reverse(flow.bytes_per_second as u64));
        flows.truncate(MOST_SENDING);
        html! { @for (&(from, to), _) in flows { path.sending d=(self.way(from, to)) {} } }
    }

    /// Links within the tray arch, since straight ones would lie on each other.
    fn way(&self, from: usize, to: usize) -> String {
        let (start, end) = (self.layout.spots[from], self.layout.spots[to]);
        if self.layout.is_in_tray(from) && self.layout.is_in_tray(to) {
            let lift = point(0.0, ((end - start).length() * 0.15).min(60.0));
            format!("M{}Q{} {}", xy(start), xy((start + end) * 0.5 - lift), xy(end))
        } else {
            path([start, end])
        }
    }

    fn marker(&self, index: usize) -> Markup {
        let rover = &self.fleet.rovers[index];
        let is_on_ground = self.layout.ground.is_some() && !self.layout.is_in_tray(index);
        let moving = rover.position.filter(|at| is_on_ground && at.speed >= STANDING);
        let colour = match absence(rover) {
            Some((tone, _)) => html! { "absent " (tone) },
            None => html! { (hue(self.fleet, rover.group.as_ref())) },
        };
        html! {
            g class={ "marker " (colour) } data-rover=(rover.id)
                transform={ "translate(" (xy(self.layout.spots[index])) ")" } {
                title { (rover.name) }
                circle.halo.chosen[self.chosen == Some(index)] r="15" {}
                circle.body r="10" {}
                @if let Some(at) = moving {
                    path.heading d="M0-6 4.5 5 0 2.5-4.5 5Z"
                        transform=(format!("rotate({:.0})", at.course)) {}
                }
            }
        }
    }

    /// Names come first, and then the forecasts of the chosen rover's worst links.
    fn labels(&self) -> Markup {
        let (spots, mut labels) = (&self.layout.spots, Labels::new(&self.layout));

        let mut order = Vec::from_iter(0..spots.len());
        order.sort_by_key(|&at| (Some(at) != self.chosen, self.fleet.rovers[at].is_here()));
        let mut links: Vec<_> = self.chosen_links().collect();
        links.retain(|&(from, to, _)| !self.layout.is_in_tray(from) || !self.layout.is_in_tray(to));
        links.sort_by_key(|(.., link)| std::cmp::Reverse(Tone::of_link(link)));
        links.truncate(MOST_FULLY_LINKED);
        html! {
            @for index in order {
                @let caption = self.caption(index);
                // In a crowd, the name alone may still fit.
                @let mut choices = [&caption[..], &caption[..1]].into_iter();
                @let found = choices.find_map(|it| labels.beside(spots[index], it).zip(Some(it)));
                @if let Some((room, lines)) = found {
                    g.name data-rover=(self.fleet.rovers[index].id) { (text(room, lines)) }
                }
            }
            @for (from, to, link) in links {
                @let lines = forecast(link);
                @if let Some(room) = labels.between(spots[from], spots[to], &lines) {
                    @let corner = room.centre - room.size * 0.5;
                    g class={ "forecast " (Tone::of_link(link)) } {
                        rect transform={ "translate(" (xy(corner)) ")" } rx="6"
                            width=(room.size.x.round()) height=(room.size.y.round()) {}
                        (text(room, &lines))
                    }
                }
            }
        }
    }

    /// A rover's name, and how long it has been away. One beyond the edge also says how far.
    fn caption(&self, index: usize) -> Vec<String> {
        let rover = &self.fleet.rovers[index];
        let beyond = self.layout.ground.as_ref().zip(rover.place()).and_then(|(ground, place)| {
            let short_by = (ground.pixel(place) - self.layout.spots[index]).length();
            let is_far = !rover.is_here() && short_by > self.layout.tray_top / 2.0;
            is_far.then(|| {
                format!("{} further", distance(Metres(short_by / ground.pixels_per_metre)))
            })
        });
        let absence = absence(rover).map(|(_, words)| words);
        [Some(shortened(&rover.name)), absence, beyond].into_iter().flatten().collect()
    }
}

fn forecast(link: &Link) -> Vec<String> {
    let soon = link.breaks_in_seconds.filter(|_| Tone::of_link(link) != Tone::Good);
    let breaks = soon.map(|left| match left {
        ..1.0 => "about to break".to_owned(),
        _ => format!("breaks in {}", whole_seconds(left)),
    });
    [bandwidth(link.mbps)].into_iter().chain(breaks).collect()
}

fn text(room: Rect, lines: &[String]) -> Markup {
    let at = |index: usize| -> Point {
        room.centre + point(0.0, (index as f64 - (lines.len() - 1) as f64 / 2.0) * (LINE - 1.0))
    };
    html! {
        @for (index, line) in lines.iter().enumerate() {
            text transform={ "translate(" (xy(at(index))) ")" } { (line) }
        }
    }
}
