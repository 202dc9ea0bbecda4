//! From values to pixels.

#[derive(Clone, Copy)]
pub(super) struct Scale {
    /// The lowest and the highest value, after the transform.
    values: (f64, f64),
    pub pixels: (f64, f64),
    transform: Transform,
}

#[derive(Clone, Copy)]
enum Transform {
    None,
    Logarithm,
    Root,
}

impl Scale {
    pub fn linear(low: f64, high: f64, pixels: (f64, f64)) -> Self {
        let high = if high > low { high } else { low + 1.0 };
        Self { values: (low, high), pixels, transform: Transform::None }
    }

    /// Over whole powers of ten. Values below `low` are drawn at the edge.
    pub fn logarithmic(low: f64, high: f64, pixels: (f64, f64)) -> Self {
        let linear = Self::linear(low.log10().floor(), high.log10().ceil(), pixels);
        Self { transform: Transform::Logarithm, ..linear }
    }

    /// Spreads out small values and, unlike a logarithmic scale, includes 0.
    pub fn square_root(high: f64, pixels: (f64, f64)) -> Self {
        Self { transform: Transform::Root, ..Self::linear(0.0, high.sqrt(), pixels) }
    }

    pub fn at(self, value: f64) -> f64 {
        let (low, high) = self.values;
        let (first, last) = self.pixels;
        let value = match self.transform {
            Transform::None => value,
            Transform::Logarithm => value.log10().max(low),
            Transform::Root => value.sqrt(),
        };
        first + (value - low) / (high - low) * (last - first)
    }

    /// Some round values, with their labels.
    pub fn ticks(self) -> Vec<(f64, String)> {
        let (low, high) = self.values;
        let rough = (high - low) / 7.0;
        let power = 10_f64.powf(rough.log10().floor());
        let step =
            power * [1.0, 2.0, 5.0].into_iter().find(|step| step * power >= rough).unwrap_or(10.0);
        let multiples = |step: f64| {
            let ticks = (low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64;
            ticks.take(12).map(move |tick| tick as f64 * step)
        };
        let tick = |value: f64, precision: f64| {
            let decimals = (-precision.log10().floor()).clamp(0.0, 12.0) as usize;
            (value, format!("{value:.decimals$}"))
        };
        match self.transform {
            Transform::None => multiples(step).map(|value| tick(value, step)).collect(),
            Transform::Logarithm => {
                multiples(step.ceil()).map(|it| 10_f64.powf(it)).map(|it| tick(it, it)).collect()
            }
            Transform::Root => [0.0, 0.005, 0.025, 0.05, 0.125, 0.25, 0.5, 1.0]
                .map(|share| tick(share * high * high, 0.005 * high * high))
                .into(),
        }
    }
}
