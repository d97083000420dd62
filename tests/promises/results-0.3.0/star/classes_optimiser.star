
# version 30001

data_optimiser_general

_rlnOutputRootName star/classes
_rlnModelStarFile star/classes_model.star
_rlnExperimentalDataStarFile star/classes_data.star
_rlnParticleDiameter 182.400000

