//! Derives each JSON message's schema from its struct, so that the two can't drift apart.
//!
//! The schemas keep to the plainest part of JSON Schema, for the sake of viewers: one type for
//! each field and no references. A missing value is left out rather than null.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Postcard;

/// What a channel says of its messages.
pub(crate) struct Shape {
    pub encoding: &'static str,
    /// A name and a JSON schema.
    pub schema: Option<(&'static str, Value)>,
}

/// What a topic can carry.
pub(super) trait Payload: Sized {
    fn shape() -> Shape;
    fn encode(self) -> Vec<u8>;
    fn decode(data: &[u8]) -> serde_json::Result<Self>;
}

/// A struct made by [`message`].
pub(super) trait Message: Field + Serialize + DeserializeOwned {
    const NAME: &'static str;
}

/// What a [`Message`] can hold.
pub(super) trait Field {
    const IS_REQUIRED: bool = true;

    fn schema() -> Value;

    fn is_missing(&self) -> bool {
        false
    }
}

macro_rules! message {
    ($(
        $(#[doc = $doc:literal])+
        $title:literal $name:ident { $(#[doc = $about:literal] $field:ident: $type:ty,)+ }
    )+) => {$(
        $(#[doc = $doc])+
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
        pub struct $name {$(
            #[doc = $about]
            #[serde(skip_serializing_if = "crate::format::schema::Field::is_missing")]
            pub $field: $type,
        )+}

        impl crate::format::schema::Message for $name {
            const NAME: &'static str = $title;
        }

        impl crate::format::schema::Field for $name {
            fn schema() -> serde_json::Value {
                let fields = [$((
                    stringify!($field),
                    $about,
                    <$type as crate::format::schema::Field>::IS_REQUIRED,
                    <$type as crate::format::schema::Field>::schema(),
                ),)+];
                crate::format::schema::object($title, fields.into())
            }
        }
    )+};
}
pub(super) use message;

/// Each field is its name, its description, whether it is required, and its schema.
pub(super) fn object(title: &str, fields: Vec<(&str, &str, bool, Value)>) -> Value {
    let (mut properties, mut required) = (serde_json::Map::new(), Vec::new());
    for (name, about, is_required, mut schema) in fields {
        schema["description"] = about.trim().into();
        properties.insert(name.to_owned(), schema);
        required.extend(is_required.then_some(name));
    }
    json!({ "title": title, "type": "object", "properties": properties, "required": required })
}

macro_rules! plain {
    ($($type:ty => $name:literal),+) => {$(
        impl Field for $type {
            fn schema() -> Value {
                json!({ "type": $name })
            }
        }
    )+};
}
plain!(bool => "boolean", u32 => "integer", u64 => "integer");
plain!(f32 => "number", f64 => "number", String => "string");

impl<T: Field> Field for Option<T> {
    const IS_REQUIRED: bool = false;

    fn schema() -> Value {
        T::schema()
    }

    fn is_missing(&self) -> bool {
        self.is_none()
    }
}

impl<T: Field> Field for Vec<T> {
    fn schema() -> Value {
        json!({ "type": "array", "items": T::schema() })
    }
}

impl<T: Field, const N: usize> Field for [T; N] {
    fn schema() -> Value {
        json!({ "type": "array", "items": T::schema(), "minItems": N, "maxItems": N })
    }
}

impl<T: Message> Payload for T {
    fn shape() -> Shape {
        Shape { encoding: "json", schema: Some((T::NAME, T::schema())) }
    }

    fn encode(self) -> Vec<u8> {
        serde_json::to_vec(&self).expect("every field has a JSON form")
    }

    fn decode(data: &[u8]) -> serde_json::Result<Self> {
        serde_json::from_slice(data)
    }
}

impl Payload for Postcard {
    fn shape() -> Shape {
        Shape { encoding: "postcard", schema: None }
    }

    fn encode(self) -> Vec<u8> {
        self.0
    }

    fn decode(data: &[u8]) -> serde_json::Result<Self> {
        Ok(Self(data.to_vec()))
    }
}

impl Payload for Vec<u8> {
    fn shape() -> Shape {
        Shape { encoding: "bytes", schema: None }
    }

    fn encode(self) -> Vec<u8> {
        self
    }

    fn decode(data: &[u8]) -> serde_json::Result<Self> {
        Ok(data.to_vec())
    }
}
