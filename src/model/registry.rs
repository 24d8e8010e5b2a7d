//! The list of a family's models, which is all that the rest of the family sees of them.

/// Declares two enums from one list of models, each of which implements the family's trait.
///
/// - `Kind` names a model. It has the functions of [`named`](crate::stats::named::named), and passes
///   the trait's `constants` and `functions` on to that model.
/// - The enum written out in the call holds a model. Its `constructor` takes a `Kind` before the
///   trait's own arguments, and it passes the trait's `methods` on to the model that it holds.
///
/// Trait objects cannot do this job, since a volatility equation is generic over its number type
/// and its step must be inlined into the likelihood.
macro_rules! registry {
    (
        what: $what:literal;
        $(#[$meta:meta])*
        enum $holder:ident $(<$number:ident>)? {
            $($variant:ident($model:ty) = $name:literal,)+
        }
        $($forwarded:tt)*
    ) => {
        /// Stored format: checkpoints hold the variants' names.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "kebab-case")]
        pub enum Kind { $($variant),+ }

        $crate::stats::named::named!(Kind, $what, $($variant = $name),+);

        $(#[$meta])*
        pub enum $holder $(<$number>)? { $($variant($model)),+ }

        // What is not generic over the number type asks the model with plain numbers.
        $(type $number = f64;)?

        registry!(@impls $holder [$($number)?] [$($variant $model,)+] $($forwarded)*);
    };
    (
        @impls $holder:ident [$($number:ident)?] $models:tt
        constants { $(fn $getter:ident() -> $type:ty = $constant:ident;)* }
        functions { $(fn $function:ident $(<$generic:ident: $bound:ident>)? ($($input:ident: $input_type:ty),*) $(-> $output:ty)?;)* }
        constructor { fn $new:ident($($field:ident: $field_type:ty),*) -> Self; }
        methods { $($(#[$inline:meta])* fn $method:ident $inputs:tt $(-> $result:ty)?;)* }
    ) => {
        impl Kind {
            $(pub fn $getter(self) -> $type {
                registry!(@constant self $models $constant)
            })*
            $(pub fn $function $(<$generic: $bound>)? (self, $($input: $input_type),*) $(-> $output)? {
                registry!(@call self $models $function($($input),*))
            })*
        }

        impl $(<$number: $crate::stats::real::Real>)? $holder $(<$number>)? {
            pub fn $new(kind: Kind, $($field: $field_type),*) -> Self {
                registry!(@construct kind $models $new($($field),*))
            }
            $(registry!(@method $models $(#[$inline])* $method $inputs $($result)?);)*
        }
    };
    (@method $models:tt $(#[$inline:meta])* $method:ident(&self $(, $input:ident: $type:ty)*) $($result:ty)?) => {
        $(#[$inline])*
        pub fn $method(&self $(, $input: $type)*) $(-> $result)? {
            registry!(@held self $models $method($($input),*))
        }
    };
    (@method $models:tt $method:ident(&mut self $(, $input:ident: $type:ty)*) $($result:ty)?) => {
        pub fn $method(&mut self $(, $input: $type)*) $(-> $result)? {
            registry!(@held self $models $method($($input),*))
        }
    };
    (@constant $kind:tt [$($variant:ident $model:ty,)+] $constant:ident) => {
        match $kind { $(Kind::$variant => <$model>::$constant),+ }
    };
    (@call $kind:tt [$($variant:ident $model:ty,)+] $function:ident $inputs:tt) => {
        match $kind { $(Kind::$variant => <$model>::$function $inputs),+ }
    };
    (@construct $kind:tt [$($variant:ident $model:ty,)+] $new:ident $inputs:tt) => {
        match $kind { $(Kind::$variant => Self::$variant(<$model>::$new $inputs)),+ }
    };
    (@held $holder:tt [$($variant:ident $model:ty,)+] $method:ident $inputs:tt) => {
        match $holder { $(Self::$variant(model) => model.$method $inputs),+ }
    };
}

pub(super) use registry;
