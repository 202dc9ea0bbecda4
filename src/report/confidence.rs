//! Confidence intervals for the mean of a few runs.

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(super) fn deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    let squares: f64 = values.iter().map(|it| (it - mean).powi(2)).sum();
    (squares / values.len().saturating_sub(1).max(1) as f64).sqrt()
}

/// Half the width of the mean's 95% confidence interval. One value has none.
pub(super) fn ci95(values: &[f64]) -> Option<f64> {
    let freedom = values.len().checked_sub(1).filter(|&it| it > 0)?;
    Some(student_t(freedom) * deviation(values) / (values.len() as f64).sqrt())
}

/// The 97.5% quantile: from a table, and then by its series (Abramowitz and Stegun, 26.7.5).
fn student_t(freedom: usize) -> f64 {
    let series = [1.959_96, 2.372_27, 2.822_50, 2.555_85, 1.589_53];
    let sum = || series.iter().rev().fold(0.0, |sum, term| sum / freedom as f64 + term);
    [12.706, 4.303, 3.182].get(freedom - 1).copied().unwrap_or_else(sum)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_close;

    #[test]
    fn intervals_follow_the_tables() {
        assert_close(&[4, 9, 30, 1000].map(student_t), &[2.776, 2.262, 2.042, 1.962], 1e-3);
        assert_close(&[ci95(&[1.0, 2.0, 3.0]).unwrap()], &[2.484], 1e-3);
        assert_eq!(ci95(&[1.0]), None);
    }
}
