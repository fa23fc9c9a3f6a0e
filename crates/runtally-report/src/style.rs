/// What the reader of plain text has room for, and can see.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[must_use]
pub struct TextStyle {
    pub(crate) width: Option<usize>,
    pub(crate) color: bool,
}

impl TextStyle {
    /// No colour, and nothing is cut short, as suits a file or a pipe.
    pub fn new() -> Self {
        Self::default()
    }

    /// Fits tables and charts into this many columns.
    pub fn width(self, columns: impl Into<Option<usize>>) -> Self {
        Self { width: columns.into().filter(|columns| *columns > 0), ..self }
    }

    /// Tells a chart's lines apart by ANSI colours rather than by letters.
    pub fn color(self, color: bool) -> Self {
        Self { color, ..self }
    }
}
