//! A job's size, extrapolated from its progress.

/// A forecast expires at twice the service at which it was made, plus this many times the time that
/// it said was left. That bounds the cost of a stall, a restart or false progress.
const EXPIRY_FACTOR: f64 = 8.0;
/// The variance of a forecast's logarithm when nearly all of the job is still to come.
const VARIANCE: f64 = 0.1;

#[derive(Debug, Clone, Copy)]
struct ProgressPoint {
    service_s: f64,
    share: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Forecast {
    /// The first reading since the latest restart. Read-ahead inflates it, so only slopes count.
    first: Option<ProgressPoint>,
    share: f64,
    size_s: Option<f64>,
    expires_s: Option<f64>,
    /// The service that it took to get the first forecast.
    pub first_forecast_s: Option<f64>,
}

impl Forecast {
    /// Records a reading. A share of 1 is ignored: an input may be fully read long before the end.
    pub fn read(&mut self, service_s: f64, share: f64) {
        if !(0.0..1.0).contains(&share) {
            return;
        }
        let restarted = share < std::mem::replace(&mut self.share, share);
        match self.first {
            Some(first) if share > first.share && !restarted => {
                let left_s = (1.0 - share) * (service_s - first.service_s) / (share - first.share);
                let expires_s = 2.0 * service_s + EXPIRY_FACTOR * left_s;
                self.size_s = Some(service_s + left_s);
                self.expires_s = Some(self.expires_s.map_or(expires_s, |it| it.min(expires_s)));
                self.first_forecast_s.get_or_insert(service_s);
            }
            Some(_) if !restarted => {}
            _ => {
                self.first = Some(ProgressPoint { service_s, share });
                self.size_s = None;
            }
        }
    }

    /// Whether this reading shows that the job has reached its forecast end, and begun another step.
    pub fn is_refuted_by(&self, service_s: f64, share: f64) -> bool {
        share < self.share && self.size_s.is_some_and(|size_s| service_s > size_s)
    }

    /// The forecast size. `None` before the first forecast, and once it has expired.
    pub fn size_s(&self, service_s: f64) -> Option<f64> {
        if service_s >= self.expires_s? {
            return None;
        }
        Some(self.size_s?.max(service_s))
    }

    pub fn variance(&self) -> f64 {
        VARIANCE * (1.0 - self.share)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(readings: &[(f64, f64)], service_s: f64) -> Option<f64> {
        let mut forecast = Forecast::default();
        for &(service_s, share) in readings {
            forecast.read(service_s, share);
        }
        forecast.size_s(service_s)
    }

    #[test]
    fn it_goes_by_the_slope_and_not_by_what_was_read_ahead() {
        assert_eq!(after(&[(1.0, 0.25)], 1.0), None);
        assert_eq!(after(&[(1.0, 0.25), (2.0, 0.375)], 2.0), Some(7.0));
    }

    #[test]
    fn a_share_that_stands_still_or_is_whole_says_nothing() {
        assert_eq!(after(&[(1.0, 0.5), (2.0, 0.5), (3.0, 0.5)], 3.0), None);
        assert_eq!(after(&[(1.0, 0.0), (2.0, 1.0), (3.0, 1.0)], 3.0), None);
    }

    #[test]
    fn a_restart_after_the_forecast_end_refutes_the_progress() {
        let mut forecast = Forecast::default();
        forecast.read(0.25, 0.25);
        forecast.read(0.5, 0.5);
        let readings = [(0.75, 0.25), (1.25, 0.75), (1.25, 0.25)];
        let refutes = readings.map(|(service_s, share)| forecast.is_refuted_by(service_s, share));
        assert_eq!(refutes, [false, false, true]);
    }

    #[test]
    fn a_stall_or_a_restart_is_believed_only_for_a_while() {
        let nearly = [(0.0, 0.0), (0.984_375, 0.984_375)];
        assert_eq!((after(&nearly, 2.0), after(&nearly, 2.1)), (Some(2.0), None));
        let again = [&nearly[..], &[(1.25, 0.25), (1.5, 0.5)]].concat();
        assert_eq!((after(&again, 1.5), after(&again, 2.1)), (Some(2.0), None));
    }
}
