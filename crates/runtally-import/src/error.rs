runtally_store::layer_error! {
    /// Why a log could not be imported.
    pub struct Error {}

    kinds {
        /// The file or folder could not be read.
        Unreadable = "unreadable_file", Input;
        /// The content is in no known format, or a folder holds no log.
        UnknownFormat = "unknown_format", Input, fn unknown_format;
        /// A line or a record is no data. Such rows can be skipped.
        BadRow = "bad_row", Input, fn bad_row;
        /// The file is damaged, or its columns make no sense.
        Malformed = "malformed", Input, fn malformed;
        /// The file can be read in two ways, and an option must choose.
        Ambiguous = "ambiguous", Input, fn ambiguous;
        /// The file holds no points.
        NoData = "no_data", Input, fn no_data;
        /// The file, a line or a nesting is beyond its limit.
        LimitExceeded = "limit_exceeded", Input;
    }

    wraps {
        /// The run could not be stored.
        Track(runtally_track);
    }
}

impl Error {
    pub(crate) fn on_line(self, line: u64) -> Self {
        self.at(format_args!("line {line}"))
    }
}

impl From<runtally_text::Error> for Error {
    fn from(error: runtally_text::Error) -> Self {
        use runtally_text::ErrorKind as Text;
        match error.kind() {
            Text::Io => Self::new(ErrorKind::Unreadable, error),
            Text::NotText if error.to_string().ends_with("named") => {
                Self::new(ErrorKind::UnknownFormat, format!("{error} with --encoding"))
            }
            Text::NotText => Self::new(ErrorKind::UnknownFormat, error),
            Text::Empty => Self::new(ErrorKind::NoData, error),
            Text::LimitExceeded => Self::new(ErrorKind::LimitExceeded, error),
            Text::Malformed => Self::bad_row(error),
            Text::InvalidEncoding => Self::new(
                ErrorKind::Ambiguous,
                format!("{error}, or name its encoding with --encoding"),
            ),
            Text::AmbiguousNumber => Self::new(
                ErrorKind::Ambiguous,
                format!("{error}; choose with --decimal comma or --decimal point"),
            ),
            _ => Self::malformed(error),
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        runtally_text::Error::from(error).into()
    }
}
