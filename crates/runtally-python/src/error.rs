//! The libraries' errors as the package's exceptions.

use pyo3::{PyResult, import_exception};
use runtally::redact::Redactor;
use runtally::store::ErrorClass;

import_exception!(runtally._errors, InputError);
import_exception!(runtally._errors, RefusedError);
import_exception!(runtally._errors, StoreError);
import_exception!(runtally._errors, StoreWarning);

pub(crate) trait Raise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T, E: Into<runtally::Error>> Raise<T> for Result<T, E> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(Into::into).map_err(|error| {
            let arguments =
                (Redactor::from_env().redact(&error.to_string()).into_owned(), error.code());
            match error.class() {
                ErrorClass::Input => InputError::new_err(arguments),
                ErrorClass::Refused => RefusedError::new_err(arguments),
                ErrorClass::System => StoreError::new_err(arguments),
            }
        })
    }
}
