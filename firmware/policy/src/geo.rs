//! Places on the Earth, and the flat east-north plane that serves within radio range of one.

use std::ops::{Add, Mul, Sub};

use serde::{Deserialize, Serialize};

const METRES_PER_DEGREE: f64 = 111_320.0;

/// A place, in degrees.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LatLon {
    /// North of the equator.
    pub lat: f64,
    /// East of Greenwich.
    pub lon: f64,
}

impl LatLon {
    /// `None` unless both are within their ranges.
    pub fn new(lat: f64, lon: f64) -> Option<Self> {
        (lat.abs() <= 90.0 && lon.abs() <= 180.0).then_some(Self { lat, lon })
    }

    /// Metres east and north from here to `other`, the short way round.
    pub fn offset_to(self, other: Self) -> EastNorth {
        EastNorth {
            east: wrap_degrees(other.lon - self.lon) * self.metres_per_degree_east(),
            north: (other.lat - self.lat) * METRES_PER_DEGREE,
        }
    }

    /// The place `offset` metres from here.
    pub fn moved_by(self, offset: EastNorth) -> Self {
        Self {
            lat: (self.lat + offset.north / METRES_PER_DEGREE).clamp(-90.0, 90.0),
            lon: wrap_degrees(self.lon + offset.east / self.metres_per_degree_east()),
        }
    }

    fn metres_per_degree_east(self) -> f64 {
        (libm::cos(self.lat.to_radians()) * METRES_PER_DEGREE).max(1.0)
    }
}

fn wrap_degrees(degrees: f64) -> f64 {
    libm::remainder(degrees, 360.0)
}

/// A horizontal offset in metres, or a velocity in metres a second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct EastNorth {
    /// The eastward part.
    pub east: f64,
    /// The northward part.
    pub north: f64,
}

impl EastNorth {
    /// The vector of this `length` that points `course` degrees clockwise from north.
    pub fn from_course(length: f64, course: f64) -> Self {
        let (east, north) = libm::sincos(course.to_radians());
        Self { east, north } * length
    }

    /// The vector's length.
    pub fn length(self) -> f64 {
        self.dot(self).sqrt()
    }

    /// Degrees clockwise from north, from 0 to 360.
    pub fn course(self) -> f64 {
        libm::atan2(self.east, self.north).to_degrees().rem_euclid(360.0)
    }

    /// The scalar product.
    pub fn dot(self, other: Self) -> f64 {
        self.east * other.east + self.north * other.north
    }
}

impl Add for EastNorth {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { east: self.east + other.east, north: self.north + other.north }
    }
}

impl Sub for EastNorth {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul<f64> for EastNorth {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { east: self.east * factor, north: self.north * factor }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_offset_across_the_date_line_is_short_and_reversible() {
        let west = LatLon { lat: 60.0, lon: 179.9995 };
        let east = LatLon { lat: 60.0, lon: -179.9995 };
        let offset = west.offset_to(east);
        assert!((offset.east - 55.66).abs() < 0.01, "{offset:?}");
        assert!(west.moved_by(offset).offset_to(east).length() < 1e-6);
    }
}
