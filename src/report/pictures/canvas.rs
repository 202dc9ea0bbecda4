//! Drawing in SVG: shapes, text that stays text, and axes.

use itertools::Itertools;

use super::scale::Scale;
use crate::text::printable;

pub(super) const WIDTH: f64 = 900.0;
/// The first six are Okabe and Ito's, which colour-blind readers can tell apart. All show on white
/// and on black.
pub(super) const PALETTE: [&str; 11] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#808080", "#8c6bd9",
    "#999933", "#c2185b", "#9c6644",
];
pub(super) const FOREGROUND: &str = "currentColor";
pub(super) const FAINT: &str = "#88888855";
/// The width of an average character.
pub(super) const CHAR_WIDTH: f64 = 6.6;
const STYLE: &str = ".picture{color:#222}.paper{fill:#fff}\
@media(prefers-color-scheme:dark){.picture{color:#ddd}.paper{fill:#16181c}}";

/// Safe between tags and within quotes, in HTML and in SVG.
pub(in crate::report) fn escaped(text: &str) -> String {
    [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")]
        .iter()
        .fold(printable(text).into_owned(), |text, (plain, entity)| text.replace(*plain, entity))
}

/// An x and a y, in pixels.
pub(super) type Position = (f64, f64);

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
             font-family=\"system-ui, sans-serif\" font-size=\"12\" fill=\"{FOREGROUND}\" class=\"picture\">\n\
             <style>{STYLE}</style><rect width=\"100%\" height=\"100%\" fill=\"white\" class=\"paper\"/>\n{}</svg>\n",
            escaped(description),
            self.0
        )
    }

    /// Shows `tip` as a tooltip on everything that `draw` adds.
    pub fn with_tooltip(&mut self, tip: &str, draw: impl FnOnce(&mut Self)) {
        self.0 += &format!("<g><title>{}</title>", escaped(tip));
        draw(self);
        self.0 += "</g>\n";
    }

    pub fn text(&mut self, (x, y): Position, anchor: Anchor, text: &str) {
        let anchor = ["start", "middle", "end"][anchor as usize];
        let y = y + 4.0;
        let text = escaped(text);
        self.0 +=
            &format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{text}</text>\n");
    }

    pub fn heading(&mut self, (x, y): Position, text: &str) {
        self.0 += &format!(
            "<text x=\"{x:.1}\" y=\"{y:.1}\" font-size=\"14\" font-weight=\"600\">{}</text>\n",
            escaped(text)
        );
    }

    /// A single opaque horizontal bar.
    pub fn bar(&mut self, y: f64, height: f64, colour: &str, from: f64, to: f64) {
        self.bars(y, height, colour, 1.0, &[(from, to)]);
    }

    /// Horizontal bars, each given by its left and right end, in one SVG element.
    pub fn bars(&mut self, y: f64, height: f64, colour: &str, opacity: f64, bars: &[(f64, f64)]) {
        if !bars.is_empty() {
            let tenths = |value: f64| (value * 10.0).round() / 10.0;
            let bar = |&(from, to): &_| format!("M{} {}H{}", tenths(from), tenths(y), tenths(to));
            let path: String = bars.iter().map(bar).collect();
            self.0 += &format!(
                "<path d=\"{path}\" stroke=\"{colour}\" stroke-width=\"{height:.1}\" opacity=\"{opacity:.2}\"/>"
            );
        }
    }

    pub fn line(&mut self, points: &[Position], colour: &str, thickness: f64, dashed: bool) {
        let dashes = if dashed { " stroke-dasharray=\"5 4\"" } else { "" };
        let points = list(points);
        self.0 += &format!(
            "<polyline points=\"{points}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{thickness}\"{dashes}/>\n"
        );
    }

    pub fn area(&mut self, points: &[Position], colour: &str) {
        self.0 +=
            &format!("<polygon points=\"{}\" fill=\"{colour}\" opacity=\"0.2\"/>\n", list(points));
    }

    pub fn dot(&mut self, (x, y): Position, radius: f64, colour: &str) {
        self.0 +=
            &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\" fill=\"{colour}\"/>");
    }

    /// Grid lines from `top` to `bottom`, and their labels below.
    pub fn x_axis(&mut self, x: Scale, top: f64, bottom: f64, title: &str) {
        for (value, label) in x.ticks() {
            self.line(&[(x.at(value), top), (x.at(value), bottom)], FAINT, 0.7, false);
            self.text((x.at(value), bottom + 11.0), Anchor::Middle, &label);
        }
        self.text((x.pixels.0.midpoint(x.pixels.1), bottom + 28.0), Anchor::Middle, title);
    }

    pub fn axes(&mut self, x: Scale, y: Scale, x_title: &str, y_title: &str) {
        self.x_axis(x, y.pixels.1, y.pixels.0, x_title);
        for (value, label) in y.ticks() {
            self.line(&[(x.pixels.0, y.at(value)), (x.pixels.1, y.at(value))], FAINT, 0.7, false);
            self.text((x.pixels.0 - 6.0, y.at(value)), Anchor::End, &label);
        }
        let left = x.pixels.0 - 52.0;
        let middle = y.pixels.0.midpoint(y.pixels.1);
        self.0 += &format!("<g transform=\"translate({left:.1} {middle:.1}) rotate(-90)\">");
        self.text((0.0, 0.0), Anchor::Middle, y_title);
        self.0 += "</g>\n";
    }

    /// A row of labels, each after a sample of its colour, that wraps at `right`.
    pub fn legend<'a>(
        &mut self,
        (left, mut y): Position,
        right: f64,
        entries: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) {
        let mut x = left;
        for (colour, label) in entries {
            let width = 32.0 + CHAR_WIDTH * label.chars().count() as f64;
            if x + width > right && x > left {
                x = left;
                y += 17.0;
            }
            self.bar(y, 6.0, colour, x, x + 14.0);
            self.text((x + 19.0, y), Anchor::Start, label);
            x += width;
        }
    }
}

fn list(points: &[Position]) -> String {
    points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).join(" ")
}
