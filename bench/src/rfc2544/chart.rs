//! The results, as an SVG file: throughput beside latency.

use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

use super::report::Row;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

const FONT: &str = "sans-serif";
const BLUE: RGBColor = RGBColor(0, 114, 178);
const SKY: RGBColor = RGBColor(160, 208, 240);
const ORANGE: RGBColor = RGBColor(230, 159, 0);
const RUST: RGBColor = RGBColor(180, 60, 0);

pub fn draw(path: &Path, rows: &[Row]) -> Result<()> {
    let page = SVGBackend::new(path, (1100, 440)).into_drawing_area();
    page.fill(&WHITE)?;
    let (left, right) = page.split_horizontally(550);
    throughput(&left, rows)?;
    latency(&right, rows)?;
    Ok(page.present()?)
}

/// Each row is at its index.
fn places(rows: &[Row]) -> Range<f64> {
    -0.5..rows.len() as f64 - 0.5
}

fn size_at(rows: &[Row], place: f64) -> String {
    let row = rows.get(place.round() as usize).filter(|_| (place - place.round()).abs() < 0.01);
    row.map(|row| row.size.to_string()).unwrap_or_default()
}

fn panel<'a, 'b, 'c>(area: &'a Area<'c>, title: &str) -> ChartBuilder<'a, 'b, SVGBackend<'c>> {
    let mut builder = ChartBuilder::on(area);
    builder.caption(title, (FONT, 22)).margin(16).x_label_area_size(44).y_label_area_size(70);
    builder
}

fn swatch(colour: RGBColor) -> impl Fn((i32, i32)) -> Rectangle<(i32, i32)> {
    move |(x, y)| Rectangle::new([(x, y - 5), (x + 14, y + 5)], colour.filled())
}

fn throughput(area: &Area<'_>, rows: &[Row]) -> Result<()> {
    let highest =
        rows.iter().map(|row| row.line_rate.unwrap_or(row.throughput)).fold(1.0, f64::max);
    let mut chart = panel(area, "Throughput without loss")
        .build_cartesian_2d(places(rows), 0.0..1.3 * highest / 1e6)?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .label_style((FONT, 15))
        .x_labels(rows.len() + 1)
        .x_label_formatter(&|&place| size_at(rows, place))
        .x_desc("Frame size, bytes")
        .y_desc("Million frames a second")
        .draw()?;
    let placed = || rows.iter().enumerate().map(|(at, row)| (at as f64, row));
    for (name, colour, is_generator) in
        [("Limit of switch or line", BLUE, false), ("Limit of the generator", SKY, true)]
    {
        let bars =
            placed().filter(|(_, row)| row.limit.is_generator() == is_generator).map(|(x, row)| {
                Rectangle::new([(x - 0.35, 0.0), (x + 0.35, row.throughput / 1e6)], colour.filled())
            });
        chart.draw_series(bars)?.label(name).legend(swatch(colour));
    }
    if rows.iter().any(|row| row.line_rate.is_some()) {
        let marks = placed().filter_map(|(x, row)| {
            let y = row.line_rate? / 1e6;
            Some(PathElement::new([(x - 0.45, y), (x + 0.45, y)], ORANGE.stroke_width(3)))
        });
        chart.draw_series(marks)?.label("Line rate").legend(swatch(ORANGE));
    }
    let position = SeriesLabelPosition::UpperRight;
    Ok(chart
        .configure_series_labels()
        .background_style(WHITE)
        .label_font((FONT, 15))
        .position(position)
        .draw()?)
}

fn latency(area: &Area<'_>, rows: &[Row]) -> Result<()> {
    let lowest = rows.iter().filter_map(|row| row.latency(50.0)).fold(10.0, f64::min).max(0.1);
    let highest = rows.iter().filter_map(|row| row.latency(99.9)).fold(10.0, f64::max);
    // The legend takes the top quarter of the scale.
    let bottom = lowest / 2.0;
    let top = highest * (highest / bottom).powf(0.4);
    let mut chart = panel(area, "Latency at that rate")
        .build_cartesian_2d(places(rows), (bottom..top).log_scale())?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .label_style((FONT, 15))
        .x_labels(rows.len() + 1)
        .x_label_formatter(&|&place| size_at(rows, place))
        .y_label_formatter(&|micros| format!("{}", (micros * 10.0).round() / 10.0))
        .x_desc("Frame size, bytes")
        .y_desc("Microseconds")
        .draw()?;
    for (name, percentile, colour, shift) in [
        ("99.9th percentile", 99.9, RUST, 0.15),
        ("99th percentile", 99.0, ORANGE, 0.0),
        ("Median", 50.0, BLUE, -0.15),
    ] {
        let dots = rows.iter().enumerate().filter_map(|(at, row)| {
            Some(Circle::new((at as f64 + shift, row.latency(percentile)?), 5, colour.filled()))
        });
        chart.draw_series(dots)?.label(name).legend(swatch(colour));
    }
    let position = SeriesLabelPosition::UpperRight;
    Ok(chart
        .configure_series_labels()
        .background_style(WHITE)
        .label_font((FONT, 15))
        .position(position)
        .draw()?)
}
