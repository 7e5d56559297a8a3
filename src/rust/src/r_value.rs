//! Typed access to the fields of nested R lists.

use extendr_api::prelude::{Conversions, Rinternals, Robj};
use ndarray::Array2;
use pats_core::{Columns, Error};

/// An R value, with a list's elements kept alive for as long as it is.
pub struct Value {
    object: Option<Robj>,
    elements: Vec<(String, Value)>,
}

impl Value {
    pub fn new(object: Robj) -> Self {
        let elements = object.as_list().map_or(Vec::new(), |list| {
            list.iter().map(|(name, element)| (name.to_owned(), Self::new(element))).collect()
        });
        Self { object: Some(object).filter(|object| !object.is_null()), elements }
    }

    fn optional(&self, name: &str) -> Option<&Self> {
        let mut present = self.elements.iter().filter(|(_, value)| value.object.is_some());
        present.find(|(key, _)| key == name).map(|(_, value)| value)
    }

    pub fn as_field(&self) -> Field<'_> {
        Field(Some(self))
    }

    /// An absent field is an error only once it is read.
    pub fn field(&self, name: &str) -> Field<'_> {
        Field(self.optional(name))
    }
}

#[derive(Clone, Copy)]
pub struct Field<'a>(Option<&'a Value>);

impl<'a> Field<'a> {
    fn read<T>(self, reader: impl FnOnce(&'a Robj) -> Option<T>) -> Result<T, Error> {
        let object = self.0.and_then(|value| value.object.as_ref());
        object.and_then(reader).ok_or(Error::Invalid("a field is absent or of the wrong type"))
    }

    pub fn field(self, name: &str) -> Self {
        Self(self.0.and_then(|value| value.optional(name)))
    }

    pub fn is_present(self) -> bool {
        self.0.is_some()
    }

    pub fn if_present<T>(self, reader: impl FnOnce(Self) -> Result<T, Error>) -> Result<Option<T>, Error> {
        self.0.map(|_| reader(self)).transpose()
    }

    pub fn each<T>(self, reader: impl Fn(Self) -> Result<T, Error>) -> Result<Vec<T>, Error> {
        let list = self.0.ok_or(Error::Invalid("a list is absent"))?;
        list.elements.iter().map(|(_, element)| reader(Self(Some(element)))).collect()
    }

    pub fn numbers(self) -> Result<&'a [f64], Error> {
        self.read(Robj::as_real_slice)
    }

    /// The transpose of a matrix of R, as [`crate::to_r::transposed`] would have been given it.
    pub fn transposed(self) -> Result<Array2<f64>, Error> {
        let shape = self.read(|object| object.is_matrix().then(|| (object.ncols(), object.nrows())))?;
        Array2::from_shape_vec(shape, self.numbers()?.to_vec())
            .map_err(|_| Error::Invalid("a matrix has the wrong length"))
    }

    pub fn columns(self) -> Result<Columns<'a>, Error> {
        self.each(Self::numbers)
    }

    pub fn number(self) -> Result<f64, Error> {
        self.read(|object| object.as_real().or(object.as_integer().map(f64::from)))
    }

    pub fn count(self) -> Result<usize, Error> {
        Ok(self.number()? as usize)
    }

    pub fn flag(self) -> Result<bool, Error> {
        self.read(Robj::as_bool)
    }

    pub fn text(self) -> Result<&'a str, Error> {
        self.read(|object| object.as_str())
    }

    pub fn choice<T: Copy>(self, choices: &[(&str, T)]) -> Result<T, Error> {
        let text = self.text()?;
        choices.iter().find(|choice| choice.0 == text).map(|choice| choice.1).ok_or(UNKNOWN)
    }
}

pub const UNKNOWN: Error = Error::Invalid("an option has an unknown value");
