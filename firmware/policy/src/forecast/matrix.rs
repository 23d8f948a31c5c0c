//! Just enough linear algebra to solve a small covariance system, with sums in a fixed order.
//!
//! General libraries pick their vector instructions by processor, which would change the last bits
//! of a forecast between a rover and a replay.

/// The lower half of a square matrix, row by row.
#[derive(Clone, Debug)]
pub(super) struct Triangle {
    size: usize,
    cells: Vec<f64>,
}

impl Triangle {
    /// Calls `cell(row, column)` for each column up to the row.
    pub(super) fn from_fn(size: usize, cell: impl Fn(usize, usize) -> f64) -> Self {
        let mut cells = Vec::with_capacity(start(size));
        for row in 0..size {
            cells.extend((0..=row).map(|column| cell(row, column)));
        }
        Self { size, cells }
    }

    pub(super) fn row(&self, row: usize) -> &[f64] {
        &self.cells[start(row)..start(row + 1)]
    }

    pub(super) fn add_to_diagonal(&mut self, amounts: impl Iterator<Item = f64>) {
        for (row, amount) in amounts.enumerate() {
            self.cells[start(row) + row] += amount;
        }
    }

    /// Factors the positive-definite matrix of which this is half.
    pub(super) fn factor(mut self) -> Cholesky {
        for row in 0..self.size {
            let (done, rest) = self.cells.split_at_mut(start(row));
            substitute(done, &mut rest[..row]);
            // Rounding must not turn a tiny pivot negative.
            let pivot = (rest[row] - dot(&rest[..row], &rest[..row])).max(1e-12 * rest[row]);
            rest[row] = 1.0 / pivot.sqrt();
        }
        Cholesky(self)
    }
}

/// L, where the matrix is L·Lᵀ. The diagonal holds reciprocals, which saves the divisions.
pub(super) struct Cholesky(Triangle);

impl Cholesky {
    /// The vector that the matrix turns into `target`.
    pub(super) fn solve(&self, mut target: Vec<f64>) -> Vec<f64> {
        substitute(&self.0.cells, &mut target);
        for at in (0..self.0.size).rev() {
            let row = self.0.row(at);
            let solved = target[at] * row[at];
            target[at] = solved;
            target[..at].iter_mut().zip(row).for_each(|(rest, cell)| *rest -= solved * cell);
        }
        target
    }

    /// The lower half of the matrix's inverse.
    pub(super) fn inverse(&self) -> Triangle {
        let size = self.0.size;
        // Column c of L's inverse, from row c down.
        let mut columns = vec![0.0; size * size];
        for (first, column) in columns.chunks_exact_mut(size).enumerate() {
            column[first] = self.0.row(first)[first];
            for at in first + 1..size {
                let row = self.0.row(at);
                column[at] = -dot(&row[first..at], &column[first..at]) * row[at];
            }
        }
        let tail = |column: usize, from: usize| &columns[column * size + from..(column + 1) * size];
        Triangle::from_fn(size, |row, column| dot(tail(row, row), tail(column, row)))
    }
}

fn start(row: usize) -> usize {
    row * (row + 1) / 2
}

/// Solves L·x = `target` in place.
fn substitute(factor: &[f64], target: &mut [f64]) {
    for at in 0..target.len() {
        let row = &factor[start(at)..start(at + 1)];
        target[at] = (target[at] - dot(&row[..at], &target[..at])) * row[at];
    }
}

/// Four running sums, so that the processor can overlap them.
#[inline]
pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solving_and_inverting_undo_the_matrix() {
        let size = 11;
        let cell = |row: usize, column: usize| 1.0 / (1.0 + row.abs_diff(column) as f64);
        let times = |vector: &[f64]| -> Vec<f64> {
            let product = |row| (0..size).map(|column| cell(row, column) * vector[column]).sum();
            (0..size).map(product).collect()
        };
        let factor = Triangle::from_fn(size, cell).factor();
        let inverse = factor.inverse();
        for unit in 0..size {
            let target: Vec<f64> = (0..size).map(|at| f64::from(at == unit)).collect();
            let solved = factor.solve(target.clone());
            assert!(times(&solved).iter().zip(&target).all(|(a, b)| (a - b).abs() < 1e-12));
            assert!(inverse.row(unit).iter().zip(&solved).all(|(a, b)| (a - b).abs() < 1e-12));
        }
    }
}
