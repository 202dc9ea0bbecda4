//! Drawing in SVG: shapes, text that stays text, and axes.

use crate::text::printable;

pub(super) const WIDTH: f64 = 900.0;
/// Okabe and Ito's colours, which colour-blind readers can tell apart.
pub(super) const PALETTE: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"];
pub(super) const INK: &str = "#222222";
pub(super) const FAINT: &str = "#dddddd";

/// Safe between tags and within quotes, in HTML and in SVG.
pub(in crate::report) fn escaped(text: &str) -> String {
    [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")]
        .iter()
        .fold(printable(text).into_owned(), |text, (plain, entity)| text.replace(*plain, entity))
}

#[derive(Default)]
pub(super) struct Canvas(String);

#[derive(Clone, Copy)]
pub(super) enum Anchor {
    Start,
    Middle,
    End,
}

impl Canvas {
    pub fn finish(self, width: f64, height: f64, description: &str) -> String {
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {height:.0}\" width=\"{width}\" role=\"img\" aria-label=\"{}\" \
             font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"{INK}\">\n\
             <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}</svg>\n",
            escaped(description),
            self.0
        )
    }

    /// What is drawn within shows `tip` under the pointer.
    pub fn with_tip(&mut self, tip: &str, draw: impl FnOnce(&mut Self)) {
        self.0 += &format!("<g><title>{}</title>", escaped(tip));
        draw(self);
        self.0 += "</g>\n";
    }

    pub fn text(&mut self, (x, y): (f64, f64), anchor: Anchor, text: &str) {
        let anchor = ["start", "middle", "end"][anchor as usize];
        self.0 += &format!(
            "<text x=\"{x:.1}\" y=\"{:.1}\" text-anchor=\"{anchor}\">{}</text>\n",
            y + 4.0,
            escaped(text)
        );
    }

    pub fn heading(&mut self, (x, y): (f64, f64), text: &str) {
        self.0 += &format!(
            "<text x=\"{x:.1}\" y=\"{y:.1}\" font-size=\"14\" font-weight=\"600\">{}</text>\n",
            escaped(text)
        );
    }

    /// Horizontal bars from `from` to `to`, all in one element.
    pub fn bars(
        &mut self,
        y: f64,
        thickness: f64,
        colour: &str,
        opacity: f64,
        bars: &[(f64, f64)],
    ) {
        if !bars.is_empty() {
            let tenths = |value: f64| (value * 10.0).round() / 10.0;
            let path: String = bars
                .iter()
                .map(|&(from, to)| format!("M{} {}H{}", tenths(from), tenths(y), tenths(to)))
                .collect();
            self.0 += &format!(
                "<path d=\"{path}\" stroke=\"{colour}\" stroke-width=\"{thickness:.1}\" opacity=\"{opacity:.2}\"/>"
            );
        }
    }

    pub fn line(&mut self, points: &[(f64, f64)], colour: &str, thickness: f64, dashed: bool) {
        let dashes = if dashed { " stroke-dasharray=\"5 4\"" } else { "" };
        let points = list(points);
        self.0 += &format!(
            "<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{thickness}\"{dashes}/>\n"
        );
    }

    pub fn area(&mut self, points: &[(f64, f64)], colour: &str) {
        self.0 +=
            &format!("<polygon points=\"{}\" fill=\"{colour}\" opacity=\"0.2\"/>\n", list(points));
    }

    pub fn dot(&mut self, (x, y): (f64, f64), radius: f64, colour: &str) {
        self.0 +=
            &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\" fill=\"{colour}\"/>");
    }

    /// Grid lines from `top` to `bottom`, and their labels below.
    pub fn x_axis(&mut self, x: Scale, (top, bottom): (f64, f64), title: &str) {
        for (value, label) in x.ticks() {
            self.line(&[(x.at(value), top), (x.at(value), bottom)], FAINT, 0.7, false);
            self.text((x.at(value), bottom + 11.0), Anchor::Middle, &label);
        }
        self.text((x.pixels.0.midpoint(x.pixels.1), bottom + 28.0), Anchor::Middle, title);
    }

    pub fn axes(&mut self, x: Scale, y: Scale, [x_title, y_title]: [&str; 2]) {
        self.x_axis(x, (y.pixels.1, y.pixels.0), x_title);
        for (value, label) in y.ticks() {
            self.line(&[(x.pixels.0, y.at(value)), (x.pixels.1, y.at(value))], FAINT, 0.7, false);
            self.text((x.pixels.0 - 6.0, y.at(value)), Anchor::End, &label);
        }
        self.0 += &format!(
            "<g transform=\"translate({:.1} {:.1}) rotate(-90)\">",
            x.pixels.0 - 52.0,
            y.pixels.0.midpoint(y.pixels.1)
        );
        self.text((0.0, 0.0), Anchor::Middle, y_title);
        self.0 += "</g>\n";
    }

    /// A row of labels, each after a sample of its colour, that wraps at `right`.
    pub fn legend<'a>(
        &mut self,
        (left, mut y): (f64, f64),
        right: f64,
        entries: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) {
        let mut x = left;
        for (colour, label) in entries {
            let width = 32.0 + 6.6 * label.chars().count() as f64;
            if x + width > right && x > left {
                (x, y) = (left, y + 17.0);
            }
            self.bars(y, 6.0, colour, 1.0, &[(x, x + 14.0)]);
            self.text((x + 19.0, y), Anchor::Start, label);
            x += width;
        }
    }
}

fn list(points: &[(f64, f64)]) -> String {
    points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect::<Vec<_>>().join(" ")
}

/// From values to pixels.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    values: (f64, f64),
    pub pixels: (f64, f64),
    logarithmic: bool,
}

impl Scale {
    pub fn linear(low: f64, high: f64, pixels: (f64, f64)) -> Self {
        Self {
            values: (low, if high > low { high } else { low + 1.0 }),
            pixels,
            logarithmic: false,
        }
    }

    /// Over whole powers of ten. Values below `low` are drawn at the edge.
    pub fn logarithmic(low: f64, high: f64, pixels: (f64, f64)) -> Self {
        Self { logarithmic: true, ..Self::linear(low.log10().floor(), high.log10().ceil(), pixels) }
    }

    pub fn at(self, value: f64) -> f64 {
        let value = if self.logarithmic { value.log10().max(self.values.0) } else { value };
        let ((low, high), (first, last)) = (self.values, self.pixels);
        first + (value - low) / (high - low) * (last - first)
    }

    /// About six round values.
    fn ticks(self) -> impl Iterator<Item = (f64, String)> {
        let (low, high) = self.values;
        let rough = (high - low) / 7.0;
        let power = 10_f64.powf(rough.log10().floor());
        let step =
            power * [1.0, 2.0, 5.0].into_iter().find(|step| step * power >= rough).unwrap_or(10.0);
        let step = if self.logarithmic { step.ceil() } else { step };
        ((low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64).take(12).map(
            move |tick| {
                let value = if self.logarithmic {
                    10_f64.powf(tick as f64 * step)
                } else {
                    tick as f64 * step
                };
                let decimals = -(if self.logarithmic { value } else { step }).log10().floor();
                (value, format!("{value:.*}", decimals.clamp(0.0, 12.0) as usize))
            },
        )
    }
}
