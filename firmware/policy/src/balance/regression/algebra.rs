//! The two matrix algorithms that the regressions need, with sums in a fixed order so that a replay
//! on another processor gets the same bits.

/// A term with less than this share of its variance left is a combination of the others.
const COLLINEAR: f64 = 1e-8;
const JACOBI_PASSES: usize = 12;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Least squares by the sweep operator, with which a term can enter or leave the fit in one step.
pub struct SweepMatrix {
    /// The sums of products about the means. The output has the last row and column.
    cells: Vec<Vec<f64>>,
    means: Vec<f64>,
    first_diagonal: Vec<f64>,
    entered: Vec<bool>,
    samples: usize,
}

impl SweepMatrix {
    /// A fit that has only an intercept.
    pub fn new(terms: &[Vec<f64>], outputs: &[f64]) -> Self {
        let column = |at: usize| Vec::from_iter(terms.iter().map(|row| row[at]));
        let mut columns = Vec::from_iter((0..terms[0].len()).map(column).chain([outputs.to_vec()]));
        let centre = |column: &mut Vec<f64>| {
            let mean = column.iter().sum::<f64>() / column.len() as f64;
            column.iter_mut().for_each(|value| *value -= mean);
            mean
        };
        let means = columns.iter_mut().map(centre).collect();
        let products = |one: &Vec<f64>| Vec::from_iter(columns.iter().map(|other| dot(one, other)));
        let cells = Vec::from_iter(columns.iter().map(products));
        let first_diagonal = (0..cells.len()).map(|at| cells[at][at]).collect();
        let entered = vec![false; cells.len() - 1];
        Self { cells, means, first_diagonal, entered, samples: outputs.len() }
    }

    pub fn terms(&self) -> usize {
        self.entered.len()
    }

    /// The terms that are in the fit, or those that aren't.
    pub fn among(&self, entered: bool) -> impl Iterator<Item = usize> {
        (0..self.terms()).filter(move |&term| self.entered[term] == entered)
    }

    /// The F statistic for `term`: the fit with it against the fit without it.
    pub fn significance(&self, term: usize) -> f64 {
        if !self.can_toggle(term) {
            return 0.0;
        }
        let last = self.terms();
        let explains = self.cells[term][last] * self.cells[term][last] / self.cells[term][term];
        let (residual, terms) = (self.cells[last][last], self.among(true).count());
        let (residual, terms) =
            if self.entered[term] { (residual, terms) } else { (residual - explains, terms + 1) };
        let freedom = self.samples.saturating_sub(terms + 1) as f64;
        explains * freedom / residual.max(COLLINEAR * self.first_diagonal[last]).max(1e-30)
    }

    /// Brings `term` into the fit or takes it out, unless it repeats those that are in.
    pub fn toggle(&mut self, term: usize) {
        if !self.can_toggle(term) {
            return;
        }
        let pivot = self.cells[term][term];
        let mut pivot_row = Vec::from_iter(self.cells[term].iter().map(|cell| cell / pivot));
        pivot_row[term] = 1.0 / pivot;
        for row in &mut self.cells {
            let factor = std::mem::take(&mut row[term]);
            row.iter_mut().zip(&pivot_row).for_each(|(cell, part)| *cell -= factor * part);
        }
        self.cells[term] = pivot_row;
        self.entered[term] ^= true;
    }

    /// The intercept, and a coefficient for every term.
    pub fn solution(&self) -> (f64, Vec<f64>) {
        let last = self.terms();
        let mut coefficients = vec![0.0; last];
        self.among(true).for_each(|term| coefficients[term] = self.cells[term][last]);
        (self.means[last] - dot(&coefficients, &self.means), coefficients)
    }

    fn can_toggle(&self, term: usize) -> bool {
        self.entered[term] || self.cells[term][term] > COLLINEAR * self.first_diagonal[term]
    }
}

/// A symmetric matrix's eigenvalues with their vectors, the largest first, by Jacobi's rotations.
pub fn eigenvectors(mut matrix: Vec<Vec<f64>>) -> Vec<(f64, Vec<f64>)> {
    let size = matrix.len();
    let unit = |row| Vec::from_iter((0..size).map(|column| f64::from(row == column)));
    let mut vectors = Vec::from_iter((0..size).map(unit));
    let pairs = || (0..size).flat_map(|q| (0..q).map(move |p| (p, q)));
    for (p, q) in (0..JACOBI_PASSES).flat_map(|_| pairs()) {
        if matrix[p][q].abs() < 1e-10 {
            continue;
        }
        let angle = libm::atan2(2.0 * matrix[p][q], matrix[q][q] - matrix[p][p]) / 2.0;
        let (sin, cos) = libm::sincos(angle);
        let turn = |a: f64, b: f64| (cos * a - sin * b, sin * a + cos * b);
        for row in &mut matrix {
            (row[p], row[q]) = turn(row[p], row[q]);
        }
        for rows in [&mut matrix, &mut vectors] {
            let (before, from_q) = rows.split_at_mut(q);
            before[p].iter_mut().zip(&mut from_q[0]).for_each(|(a, b)| (*a, *b) = turn(*a, *b));
        }
    }
    let mut found = Vec::from_iter((0..size).map(|at| matrix[at][at]).zip(vectors));
    found.sort_by(|(one, _), (other, _)| other.total_cmp(one));
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_eigenvector_is_only_stretched() {
        let cell = |a: usize, b: usize| 1.0 / (1.0 + a.abs_diff(b) as f64);
        let matrix = Vec::from_iter((0..14).map(|a| Vec::from_iter((0..14).map(|b| cell(a, b)))));
        for (value, vector) in eigenvectors(matrix.clone()) {
            assert!((dot(&vector, &vector) - 1.0).abs() < 1e-9);
            let mut rows = matrix.iter().zip(&vector);
            assert!(rows.all(|(row, part)| (dot(row, &vector) - value * part).abs() < 1e-8));
        }
    }

    #[test]
    fn a_term_that_leaves_takes_its_effect_with_it() {
        let terms = [[1.0, 5.0], [2.0, 3.0], [3.0, 8.0], [4.0, 1.0]].map(Vec::from);
        let mut sweep = SweepMatrix::new(&terms, &[2.0, 4.0, 5.0, 9.0]);
        // Slope 2.2, with 24.2 explained and 1.8 left on two degrees of freedom.
        assert!((sweep.significance(0) - 24.2 / 0.9).abs() < 1e-9);
        [1, 0, 1].into_iter().for_each(|term| sweep.toggle(term));
        let (intercept, slopes) = sweep.solution();
        assert!((intercept + 0.5).abs() + (slopes[0] - 2.2).abs() + slopes[1].abs() < 1e-9);
        assert!((sweep.significance(0) - 24.2 / 0.9).abs() < 1e-9);
    }
}
