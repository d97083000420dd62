
# version 30001

data_model_general

_rlnReferenceDimensionality 2
_rlnDataDimensionality 2
_rlnOriginalImageSize 20
_rlnCurrentResolution 24.000000
_rlnPixelSize 12.000000
_rlnNrClasses 48
_rlnNrGroups 3


# version 30001

data_model_classes

loop_
_rlnReferenceImage #1
_rlnClassDistribution #2
_rlnEstimatedResolution #3
000001@star/classes.mrcs          0.040404  34.285714
000002@star/classes.mrcs          0.030303  26.666667
000003@star/classes.mrcs          0.020202  30.000000
000004@star/classes.mrcs          0.030303  34.285714
000005@star/classes.mrcs          0.020202  30.000000
000006@star/classes.mrcs          0.010101  30.000000
000007@star/classes.mrcs          0.040404  30.000000
000008@star/classes.mrcs          0.040404  34.285714
000009@star/classes.mrcs          0.020202  34.285714
000010@star/classes.mrcs          0.030303  30.000000
000011@star/classes.mrcs          0.020202  30.000000
000012@star/classes.mrcs          0.010101  30.000000
000013@star/classes.mrcs          0.030303  40.000000
000014@star/classes.mrcs          0.030303  40.000000
000015@star/classes.mrcs          0.020202  34.285714
000016@star/classes.mrcs          0.010101  34.285714
000017@star/classes.mrcs          0.010101  40.000000
000018@star/classes.mrcs          0.020202  80.000000
000019@star/classes.mrcs          0.020202  34.285714
000020@star/classes.mrcs          0.010101  34.285714
000021@star/classes.mrcs          0.000000  60.000000
000022@star/classes.mrcs          0.000000  34.285714
000023@star/classes.mrcs          0.010101  40.000000
000024@star/classes.mrcs          0.000000  48.000000
000001@star/classes_mirrored.mrcs 0.030303  34.285714
000002@star/classes_mirrored.mrcs 0.040404  26.666667
000003@star/classes_mirrored.mrcs 0.040404  30.000000
000004@star/classes_mirrored.mrcs 0.030303  34.285714
000005@star/classes_mirrored.mrcs 0.040404  30.000000
000006@star/classes_mirrored.mrcs 0.0505051 30.000000
000007@star/classes_mirrored.mrcs 0.010101  30.000000
000008@star/classes_mirrored.mrcs 0.010101  34.285714
000009@star/classes_mirrored.mrcs 0.030303  34.285714
000010@star/classes_mirrored.mrcs 0.020202  30.000000
000011@star/classes_mirrored.mrcs 0.030303  30.000000
000012@star/classes_mirrored.mrcs 0.030303  30.000000
000013@star/classes_mirrored.mrcs 0.010101  40.000000
000014@star/classes_mirrored.mrcs 0.010101  40.000000
000015@star/classes_mirrored.mrcs 0.020202  34.285714
000016@star/classes_mirrored.mrcs 0.020202  34.285714
000017@star/classes_mirrored.mrcs 0.020202  40.000000
000018@star/classes_mirrored.mrcs 0.010101  80.000000
000019@star/classes_mirrored.mrcs 0.010101  34.285714
000020@star/classes_mirrored.mrcs 0.020202  34.285714
000021@star/classes_mirrored.mrcs 0.020202  60.000000
000022@star/classes_mirrored.mrcs 0.020202  34.285714
000023@star/classes_mirrored.mrcs 0.000000  40.000000
000024@star/classes_mirrored.mrcs 0.000000  48.000000


# version 30001

data_model_groups

loop_
_rlnGroupNumber #1
_rlnGroupName #2
_rlnGroupNrParticles #3
_rlnGroupScaleCorrection #4
1 group_1 34 1.012549
2 group_2 32 0.991241
3 group_3 33 0.995564

